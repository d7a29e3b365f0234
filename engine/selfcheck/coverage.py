"""How each method has been checked, as the reference cases and the known gaps show it."""

import json
from collections import Counter
from functools import cache

from engine.common.wording import counted, listed
from engine.selfcheck.gaps import has_gap
from resources import REFERENCE

_AGAINST = {
    "peer": "other programs",
    "published": "published results",
    "own": "a second implementation of the same rules",
}


@cache
def _cases() -> Counter[tuple[str, str]]:
    """The number of cases by method, and by whose value is expected."""
    return Counter(
        (case["study"]["designs"][0]["method"], case["kind"])
        for file in REFERENCE.glob("*.json")
        for case in json.loads(file.read_bytes())
    )


def checks_in_words(method: str) -> str:
    counts = {kind: count for kind in _AGAINST if (count := _cases()[method, kind])}
    if not counts:
        return "It has no reference case."
    against = listed(
        f"{_AGAINST[kind]} ({counted(count, 'case')})" for kind, count in counts.items()
    )
    gap = " A published figure is not reproduced, as the validation report explains."
    return (
        f"Checked {'only ' if list(counts) == ['own'] else ''}against "
        f"{against}.{gap if has_gap(method) else ''}"
    )
