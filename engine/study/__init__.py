"""What the user states. It knows no method and no result."""
