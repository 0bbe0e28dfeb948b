"""The methods, and the way from their schedules to plans."""
