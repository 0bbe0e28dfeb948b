"""What makes a case unusable or suspect."""
