"""The robot's side of an arm: its joints, reference, compensation and hold."""
