"""What a loop will do: thresholds, bounds, design, sealing and simulation."""
