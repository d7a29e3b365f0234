"""What every method must be, and what it then gets for nothing."""
