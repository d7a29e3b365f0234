"""The Results page, and the live plots beside the wizard."""
