"""Users' own statistics, which a run takes by calling their functions at each output."""
