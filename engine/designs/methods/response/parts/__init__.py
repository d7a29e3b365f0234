"""What this family's methods are made of."""
