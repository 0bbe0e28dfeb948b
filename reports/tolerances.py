"""Differences too small to report."""

ZERO_OBJECTIVE = 1e-6
"""An objective this small is solver noise around "nothing can be restored"."""

ROUNDING = 1e-9
"""Two figures that differ by this share are the same."""
