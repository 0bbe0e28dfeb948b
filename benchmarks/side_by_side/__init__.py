"""This checkout against another, on the same cases in one run."""
