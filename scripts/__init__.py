"""Tools, benchmarks and checks that are no part of the installed package."""
