"""The meeting views, for a projector."""
