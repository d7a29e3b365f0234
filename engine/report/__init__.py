"""Documents as blocks, and their writers."""
