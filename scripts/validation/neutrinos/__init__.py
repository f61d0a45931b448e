"""Checks of the neutrino methods against each other, CLASS and emulators."""
