"""Patient lists, from a file's bytes to patients. `reader` is the way in."""
