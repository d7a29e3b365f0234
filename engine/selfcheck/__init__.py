"""The reference cases, as an installation runs them."""
