"""The top layer: command line, config, the time loop, storage and analysis."""
