"""The balanced power flow and the AC check."""
