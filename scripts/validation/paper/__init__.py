"""The figures of the νCONCEPT paper, which `reproduce.py` remakes."""
