"""Rules that wrap any method. Each file here sets `RULE`, and the registry finds it."""
