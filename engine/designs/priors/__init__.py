"""Priors, skeletons and trade-offs, from what a clinician can state."""
