"""How far a run has got, on the terminal and on the dashboard."""
