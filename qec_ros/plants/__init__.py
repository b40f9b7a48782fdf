"""Models of plants, and the paths that their joints can follow."""
