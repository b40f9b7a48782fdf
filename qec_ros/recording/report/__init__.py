"""One HTML page on how a recorded loop used its link."""
