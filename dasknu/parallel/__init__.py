"""The bottom layer, which knows no physics: clusters, chunks, Fourier transforms and kernels."""
