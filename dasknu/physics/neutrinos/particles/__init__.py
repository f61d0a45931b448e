"""Neutrinos as particles: all of them, or only the slow ones of a hybrid."""
