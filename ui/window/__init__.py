"""The main window, its start screen, and the workspace that holds the pages."""
