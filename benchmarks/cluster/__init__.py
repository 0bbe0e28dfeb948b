"""A million scenarios on a simulated cluster, with the real dispatcher and measured costs."""

from benchmarks.cluster.efficiency import measure

__all__ = ["measure"]
