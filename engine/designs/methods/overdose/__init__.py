"""Methods that limit the chance of an overdose."""
