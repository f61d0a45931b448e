"""The bottom layer: chunks, their exchanges and the cluster. It holds no physics."""
