"""Other codes' files: snapshots, and CLASS's .ini."""
