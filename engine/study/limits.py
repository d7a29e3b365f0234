"""Sizes past which an input is refused before any work is done."""

MAX_DOSES = 30
MAX_DOSES_EACH_OF_TWO = 8
MAX_PATIENTS = 1_000
MAX_INDICATORS = 20
MAX_TRIALS = 1_000_000
MAX_DESIGNS = 50
MAX_SCENARIOS = 1_000
MAX_SUBGROUPS = 100
MAX_SEED = 2**63 - 1
MAX_FILE_BYTES = 10_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_FINENESS = 16
MAX_PINS = 10
MAX_PINNED_RESULTS = 600

MANY_RESULTS = 2_500
"""A study with more designs times scenarios is not refused, but is shown a part at a time."""
MAX_SEARCHED = 250
"""The largest size of a second stage whose boundaries are searched for."""
MAX_EARLIER_ROWS, MAX_EARLIER_TRIALS, MAX_EARLIER_PATIENTS = 200, 20, 10_000
MAX_ORDERINGS = 50
MAX_CONDITION_DEPTH, MAX_CONDITION_PARTS = 4, 40
MAX_AMENDMENTS = 40
