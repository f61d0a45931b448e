"""The distributed Fourier transform, and fields as lazy sums of filtered modes."""
