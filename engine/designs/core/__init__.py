"""What a design is given and what it answers, for a batch of trials at once."""
