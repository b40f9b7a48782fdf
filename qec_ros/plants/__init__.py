"""Plant models and gain design."""
