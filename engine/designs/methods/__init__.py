"""The dose-finding methods: a folder a family, and a file a method."""
