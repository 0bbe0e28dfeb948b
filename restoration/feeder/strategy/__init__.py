"""Which searches to run, and in which order, for the best plan of a feeder."""
