"""What the checks share: runs that are kept for reuse, and figures set against their targets."""
