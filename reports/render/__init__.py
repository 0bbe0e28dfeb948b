"""Charts, maps, tables and words that every page uses."""
