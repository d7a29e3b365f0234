"""The settings and models that several two-drug methods share."""
