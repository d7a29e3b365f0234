"""Methods that count DLTs, and have no target."""
