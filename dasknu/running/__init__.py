"""Carrying out a plan: admission, attempts, the time loop and stopping."""
