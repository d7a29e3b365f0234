"""Weaknesses that simulation has shown in several methods, and that no setting removes."""

from engine.common.problems import Fix, Problem

SELECTS_OVERDOSES = Problem(
    ("method",),
    "When the lowest dose is the MTD, this design often selects an overdose. With its usual "
    "settings, a target of 25% and 30 patients, about one simulated trial in three did. Compare it "
    "with BOIN in that scenario.",
    concerns_the_trial=False,
)
SELECTS_AN_INACTIVE_DRUG = Problem(
    ("method",),
    "This design seldom gives up on a drug that does not work. With its usual settings, 30 "
    "patients and 10% responding at every dose, over 80% of simulated trials still selected a "
    "dose. Simon's test afterwards stops nearly all of those, but needs more patients.",
    fix=Fix(
        "Add Simon's test",
        {"second_stage": {"kind": "simon", "null_efficacy": 0.2, "good_efficacy": 0.4}},
    ),
    concerns_the_trial=False,
)
