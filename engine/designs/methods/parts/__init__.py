"""Statistics and words that methods of several families share."""
