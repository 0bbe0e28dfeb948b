"""The feeder model: the switches and phases that a feeder really has."""
