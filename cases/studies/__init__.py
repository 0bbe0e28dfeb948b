"""Study files, and the scenarios that they draw."""
