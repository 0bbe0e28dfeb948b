"""pandapower nets, read and written."""
