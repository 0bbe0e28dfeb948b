"""Importers for the formats of other tools."""
