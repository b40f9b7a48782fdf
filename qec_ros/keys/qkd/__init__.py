"""Simulated quantum key distribution: Bell pairs, and BBM92."""
