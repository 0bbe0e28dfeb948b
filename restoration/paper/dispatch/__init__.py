"""From a choice of loads to set-points, prices and checked operations."""
