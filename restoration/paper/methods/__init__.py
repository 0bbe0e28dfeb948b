"""The methods, and the way from their trees to plans."""
