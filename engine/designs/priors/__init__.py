"""Priors and skeletons, from what a clinician can state."""
