"""Files, keys and values as people type them: of configs, suites' tables and CLASS's files."""
