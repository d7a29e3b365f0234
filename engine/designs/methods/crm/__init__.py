"""The continual reassessment method and its variants."""
