"""Where a scenario's damage comes from, and when it is repaired."""
