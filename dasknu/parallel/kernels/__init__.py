"""Tools for writing Numba kernels: compiling, vectors, threads, stencils and sorting."""
