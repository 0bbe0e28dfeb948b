"""Error factors, statistics and pages."""
