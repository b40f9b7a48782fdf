"""The robot's side of an arm: its joint states, its reference and its supervisor."""
