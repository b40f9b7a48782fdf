"""The table of settings, values as people type them, and loop files with their sections."""
