"""The cost of summing pairs, by which a run balances its chunks and a plan forecasts its work."""

PER_PARTICLE = 120
"""What sorting, lending and kicking a particle costs in one sum, in pairs."""
