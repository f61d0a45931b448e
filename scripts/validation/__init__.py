"""Checks that take too long for the tests, and make the figures of the docs.

Run each as a module from the project's root: `python -m scripts.validation.gravity.convergence`.
"""
