"""Time and memory. Run each from the project's root: `python -m scripts.benchmarks.speed`."""
