"""Bounds that hold for the nonlinear power flow, whatever the set-points are."""
