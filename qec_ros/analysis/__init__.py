"""What a loop will do: thresholds, bounds, design, simulation and audit."""
