"""Methods that weigh response against toxicity."""
