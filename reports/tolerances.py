"""Differences too small to report."""

ZERO_OBJECTIVE = 1e-6
"""An objective this small is solver noise around "nothing can be restored"."""

SUMMATION = 1e-13
"""The same weights, added in another order, differ by less than this share."""

ROUNDING = 1e-9
"""Two figures that differ by this share are the same."""
