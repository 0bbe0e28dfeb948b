"""Sections, the switches between them, and the islands that they can form."""
