"""A cluster formed from the ranks of an MPI launch."""
