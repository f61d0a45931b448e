"""A lighter species that has no fluid of its own, and follows that of the heaviest."""
