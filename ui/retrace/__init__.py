"""The Retrace page."""
