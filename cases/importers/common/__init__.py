"""What every importer shares, from a draft to a case with its account."""
