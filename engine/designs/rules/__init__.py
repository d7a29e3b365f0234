"""Rules that any design could want, each written once."""
