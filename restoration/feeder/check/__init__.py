"""The AC check of a plan, island by island and period by period."""
