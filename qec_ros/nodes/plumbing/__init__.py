"""What the nodes share: start-up, waiting, parameters, topics and diagnostics."""
