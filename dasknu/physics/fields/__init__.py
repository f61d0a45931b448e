"""Random fields on a grid: the white noise behind them, and their spectra."""
