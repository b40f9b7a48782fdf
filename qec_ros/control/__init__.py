"""Typed plants and their models, URDFs, trajectories, and the design of a law."""
