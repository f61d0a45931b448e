"""The sections that say what a run measures, each with the checks of its keys."""
