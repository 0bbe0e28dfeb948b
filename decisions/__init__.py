"""From risk to a decision: what each alternative avoids, and which to build within a budget."""
