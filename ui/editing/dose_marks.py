"""Keeps a trial's record tied to its doses while they are renamed, added and removed.

The log cannot be rewritten, so each dose remembers the words by which the record knows it.
"""

from collections.abc import Sequence
from typing import Any

from engine.common.problems import refusal
from engine.study.draft import ABSENT, Draft, value_at
from engine.study.ladder import Ladder, record_key

_RECORDS = ("trial", "patients"), ("trial", "log"), ("finished_trial",)


def marks_kept(draft: Draft, agent: int, new: Ladder, sources: Sequence[int | None]) -> Any:
    """The drug's `recorded_as` after an edit. It is absent while the record needs none."""
    old = Ladder.of(draft["agents"][agent])
    has_twins = any(len(new.with_amount(each)) > 1 for each in new.doses)
    if not (old.is_named or new.is_named or old.recorded_as or has_twins):
        return ABSENT
    held = {
        (amount, value_at(each, ("regimen", agent), ""))
        for place in _RECORDS
        for each in value_at(draft, place, ())
        if (amount := value_at(each, ("dose", agent))) is not None
    }
    claims: list[list[str]] = [[] for _ in sources]
    is_needed = False
    for amount, mark in sorted(held):
        if len(owners := old.claimants(amount, mark) or old.recorded(amount, mark)) != 1:
            continue
        usual = new.recorded(amount, mark)
        if owners[0] in sources:
            dose = sources.index(owners[0])
            # Where amounts are retyped one level up or down, the patients go with theirs.
            if dose not in new.with_amount(amount) and _is_alike(old, owners[0], new, usual):
                dose = usual[0]
            claims[dose].append(record_key(amount, mark))
            is_needed |= usual != [dose]
        elif usual and not _is_alike(old, owners[0], new, usual):
            raise refusal(f"The trial's record holds {old.in_words(owners[0])}, so it must stay.")
    return claims if is_needed else ABSENT


def _is_alike(old: Ladder, dose: int, new: Ladder, found: Sequence[int]) -> bool:
    """Whether one dose was found, which differs from the old one in nothing but its place."""
    has_twin = len(old.with_amount(old.doses[dose])) > 1
    return len(found) == 1 and not has_twin and new.schedule(found[0]) == old.schedule(dose)
