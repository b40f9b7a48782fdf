"""Control laws: the design of a gain."""
