"""The Run the trial page."""
