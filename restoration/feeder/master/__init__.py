"""The mixed-integer program that chooses islands, on the graph of sections."""
