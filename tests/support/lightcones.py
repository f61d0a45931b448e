"""Keys that give the small run a light cone, which its last steps pass through."""

LIGHTCONE = {
    "lightcone__max_redshift": 0.5,
    "lightcone__nside": 32,
    "lightcone__source_redshifts": [0.5, 0.3],
    "lightcone__shell_width": 100,
}
