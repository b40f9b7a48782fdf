"""The simulation section of the paper (arXiv:2512.03434), made again, and its corrections."""
