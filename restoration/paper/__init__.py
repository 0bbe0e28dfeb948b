"""The paper's model: one balanced phase, and a switch at every load."""
