"""The shape of a case, and its connected parts as arrays."""
