"""The numbers of a report, from the lake alone."""
