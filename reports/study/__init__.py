"""A run's report, as a page, Markdown and JSON."""
