"""The calls to CLASS: its parameters, its process, and batches of modes."""
