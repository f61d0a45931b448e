"""Cold matter's multipoles in redshift space, beside Kaiser's prediction."""
