"""A case as an electrical circuit, balanced or by phase, and its power flow."""
