"""Editors of one value each, and the form that a design gets from its settings."""
