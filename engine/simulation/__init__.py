"""Virtual patients, the clock, the one loop, tallies and workers."""
