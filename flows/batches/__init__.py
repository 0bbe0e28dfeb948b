"""How a run's scenarios become batches for the workers, and their rows reach the tables."""
