"""Checks of the feeder model's plans that share no code with its solver."""
