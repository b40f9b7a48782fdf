"""The key buffer at each end, and the supply that keeps it filled."""
