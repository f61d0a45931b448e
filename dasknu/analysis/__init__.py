"""From a store to tables and figures."""
