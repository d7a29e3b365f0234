"""How many patients a real trial enrolled, treated and could evaluate, in all and by dose."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from engine.common.tables import Table
from engine.conduct.advice import Consultation
from engine.files.lists.findings import HAD_NO_DRUG
from engine.patients.real import Patient
from engine.report.advice_words import dose_of
from engine.report.trial_tables import table_of, why_not_evaluable


@dataclass(frozen=True)
class Group:
    label: str
    treated: int
    evaluable: int
    dlts: int
    pending: int
    not_evaluable: tuple[tuple[str, int], ...]
    """Each reason, with its number of patients."""

    @classmethod
    def of(cls, label: str, patients: Sequence[Patient], window: float) -> Self:
        stayed = [each for each in patients if each.evaluable and not each.left]
        known = [each for each in stayed if each.dlt or each.days(False) >= window]
        reasons = Counter(why_not_evaluable(e) for e in patients if e.left or not e.evaluable)
        dlts, pending = sum(each.dlt for each in known), len(stayed) - len(known)
        return cls(label, len(patients), len(known), dlts, pending, tuple(reasons.items()))

    @property
    def left_out(self) -> int:
        return sum(count for _, count in self.not_evaluable)

    @property
    def reasons(self) -> str:
        return "; ".join(f"{why} ({count})" for why, count in self.not_evaluable)


@dataclass(frozen=True)
class PatientFlow:
    untreated: int
    """The patients whom the list has on placebo, or with no drug."""
    everyone: Group
    doses: tuple[Group, ...]

    @property
    def enrolled(self) -> int:
        return self.untreated + self.everyone.treated

    @classmethod
    def of(cls, consulted: Consultation) -> Self:
        roster, window = consulted.roster, consulted.data.study.timing.dlt_window
        groups: dict[int, list[Patient]] = {}
        for each in roster.named:
            groups.setdefault(roster.group_of(each), []).append(each)
        doses = (
            Group.of(dose_of(consulted, own[0]), own, window) for _, own in sorted(groups.items())
        )
        left_out = roster.listed.reading.left_out if roster.listed.reading else ()
        untreated = sum(each.why == HAD_NO_DRUG for each in left_out)
        return cls(untreated, Group.of("All doses", roster.named, window), tuple(doses))

    def table(self) -> Table:
        has_pending = bool(self.everyone.pending)
        rows = [
            [
                each.label,
                *map(
                    str,
                    (each.treated, each.evaluable, *[each.pending] * has_pending, each.left_out),
                ),
                each.reasons,
            ]
            for each in (*self.doses, self.everyone)
        ]
        counts = "Treated", "Evaluable", *["Pending"] * has_pending, "Not evaluable"
        return table_of(("Dose", *counts, "Why not"), rows)
