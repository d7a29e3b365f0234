"""Every method by its key, and the way from a study's entries to its designs."""
