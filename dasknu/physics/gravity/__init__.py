"""Forces on particles, from a mesh and between pairs, and the motion that they cause."""
