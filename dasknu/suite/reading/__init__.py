"""A suite's file and its table, as people type and save them."""
