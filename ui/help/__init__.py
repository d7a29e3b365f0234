"""The Help menu: the manual, and the check of this installation."""
