"""Numerics, for many trials at once. It knows nothing of their rules."""
