"""Settings in, list of processes out; shared by the launch files and `qec run`."""
