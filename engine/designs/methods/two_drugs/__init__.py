"""Methods for a grid of two drugs."""
