"""The past light cone of an observer: shells of density on the sky, and their lensing."""
