"""The published figures that Dosecraft does not reproduce.

No figure of ours is typed here, since a validation reports only what it has just worked out.
"""

from engine.common.tables import Cell, Table

_GAPS = (
    (
        "be_crm_frequentist",
        "Frequentist BE-CRM",
        "How often a real characteristic is picked (Silva, dissertation, Table 3.1).",
        "The published true curves are in an appendix that we lack, so ours are stand-ins.",
    ),
    (
        "dose_optimization",
        "Dose optimisation",
        "How often the right population is found in scenario 2 (Silva, Cheng and Lee).",
        "We do not know why ours differs.",
    ),
    (
        "crm",
        "CRM",
        "The doses selected in 22 finished trials (Silva, Yap, Carvajal and Lee, 2021).",
        "The half-width of their skeleton was not reported.",
    ),
    (
        "pocrm cdp copula three_plus_three",
        "POCRM, CDP, copula and 3+3",
        "Accuracy in seven paediatric scenarios (Ma, lecture, 2017).",
        "The lecture's skeletons, priors and 3+3 paths are not known.",
    ),
    (
        "boin_combination cdp copula three_plus_three",
        "Two-drug BOIN, CDP, copula and 3+3",
        "Patients at unsafe doses, in the same scenarios.",
        "The lecture's skeletons, priors and 3+3 paths are not known.",
    ),
    (
        "blrm_combination pipe",
        "Two-drug BLRM and PIPE",
        "Their comparison in a Gilead presentation.",
        "None of it can be repeated, as its scenarios, priors and stopping values are not known.",
    ),
    (
        "efftox",
        "EffTox",
        "Table 3.3 of Kuan Liu's notes on phase I trials (2021).",
        "It cannot be repeated, as the notes give no amounts, prior, limits or trade-off.",
    ),
)
"""Each has the keys of its methods, and then the cells of its row."""


def not_reproduced() -> Table:
    rows = [[*map(Cell, each)] for _, *each in _GAPS]
    return Table([Cell("Design"), Cell("Published figure"), Cell("What stands in the way")], rows)


def has_gap(method: str) -> bool:
    return any(method in methods.split() for methods, *_ in _GAPS)
