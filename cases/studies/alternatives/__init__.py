"""What a planner might build, and what that changes in each scenario."""
