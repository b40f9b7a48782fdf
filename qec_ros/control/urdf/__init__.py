"""An arm's URDF: where it comes from, what it says, and what is wrong with it."""
