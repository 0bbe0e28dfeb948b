"""The part of a study's report that says what to build."""
