"""The Protocol page, and reports on screen and on paper."""
