"""What is said and kept of a simulation."""
