"""ETSI GS QKD 014: the client that each end uses, and the simulated key managers."""
