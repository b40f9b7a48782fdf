"""The robot's side of an arm: its reference, its commands and its supervisor."""
