"""Branch and bound over loads and lines."""
