"""A protocol's own decision table.

It gives the counts of DLTs at which the dose rises, falls and is closed, for each number of
patients. Past its end, the rates of its last row go on. The final selection is BOIN's.
"""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.problems import ADD_SAFETY_NET, NEVER_STOPS, Problem
from engine.common.wording import counted
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.interval.boin import Boin
from engine.designs.methods.interval.parts.design import (
    IntervalMethod,
    IntervalSettings,
    IntervalText,
)
from engine.designs.methods.parts.conflict import DOWN, UP
from engine.study.decision_table import MOVES, DecisionTable
from engine.study.declared import Kind, Setting


class TableSettings(IntervalSettings):
    leading_keys = ("decision_table",)

    interval: ClassVar[None] = None  # type: ignore[misc]
    eliminate_above: ClassVar[None] = None  # type: ignore[misc]
    extra_safe: ClassVar[bool] = False  # type: ignore[misc]
    extra_safe_offset: ClassVar[float] = 0  # type: ignore[misc]
    bound_mtd: ClassVar[bool] = False  # type: ignore[misc]
    decision_table: Annotated[
        DecisionTable | None,
        Setting(
            Kind.DECISION_TABLE,
            "The protocol's decision table",
            "For each number of patients at a dose, the DLTs that call for each move. Paste it "
            "from Word, or start from another design's. Left empty, it is BOIN's.",
        ),
    ] = None


@dataclass(frozen=True)
class _Column:
    counts: Floats
    """By the number of patients, from 0. NaN where the table has no entry."""

    @classmethod
    def of(cls, entries: Any) -> "_Column":
        return cls(np.array([None, *entries], float))

    def margin(self, patients: Ints, dlts: Ints) -> Floats:
        """Above 0 where there are more DLTs than the entry, and NaN where it has none."""
        row = np.minimum(patients, len(self.counts) - 1).astype(np.intp)
        return dlts * row - self.counts[row] * patients

    def closes(self, patients: Ints, dlts: Ints) -> Flags:
        return self.margin(patients, dlts) >= 0


class OwnTable(IntervalMethod[TableSettings]):
    Settings = TableSettings

    def __init__(self, settings: TableSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        if settings.decision_table is None:
            boin = Boin(Boin.Settings(method="boin"), plan)
            self.table = boin.tables_of(boin.move)["decision_table"]
        else:
            self.table = settings.decision_table.model_dump(mode="json")
        self._up, self._down, self._elimination = (_Column.of(self.table[key]) for key in MOVES)

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        falls = self._down.closes(patients, dlts) | self._elimination.closes(patients, dlts)
        return np.where(falls, DOWN, UP * (self._up.margin(patients, dlts) <= 0))


class OwnTableText(IntervalText[TableSettings]):
    method: OwnTable
    about = About(
        title="Own table",
        full_name="The protocol's own decision table",
        summary="Runs from a table that you paste from your protocol, or adapt from a design's.",
        assumes="only that toxicity rises with dose.",
        rank=36,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions are tabulated in advance, and it assumes only that toxicity rises with "
            "dose."
        ),
        references=(literature.BOIN,),
    )

    @property
    def _closes(self) -> bool:
        return any(each is not None for each in self.method.table["eliminate"])

    def derived(self) -> dict[str, Any]:
        return self.method.tables_of(self.method.move)

    def tuning(self) -> dict[str, list[Any]]:
        return {}

    def why_closed(self, trial: Trials, dose: int) -> str:
        return "By the table"

    def move_in_words(self) -> str:
        rows = len(self.method.table["escalate"])
        beyond = (
            f" With more than {counted(rows, 'patient')} at a dose, the DLT rates of the table's "
            f"row for {rows} apply."
        )
        return (
            "The patients and DLTs at the current dose are looked up in the decision table, which "
            "says whether the dose rises one level, stays or falls one level. If there is no open "
            "dose in that direction, it stays." + beyond * (rows < self.plan.max_patients)
        )

    def closing_in_words(self, measure: str = "DLT rate") -> list[str]:
        rule = (
            "The table also says when a dose is closed, with all above it. A closed dose is not "
            "given. If the lowest dose is closed, the trial stops and selects no dose."
        )
        return [rule] * self._closes

    def choices(self) -> list[tuple[str, str]]:
        return [("", "Look up the current dose's patients and DLTs in the decision table.")]

    def cautions(self) -> list[Problem]:
        key, table, cautions = ("decision_table",), self.method.table, []
        if not self._closes:
            never = Problem(
                key, NEVER_STOPS, fix=ADD_SAFETY_NET, is_met_by_net=True, is_never_stopping=True
            )
            cautions.append(never)
        rows = enumerate(zip(table["deescalate"], table["eliminate"], strict=True), start=1)
        if blank := [size for size, entries in rows if entries == (None, None) and size > 2]:
            message = (
                f"With {blank[0]} patients at a dose, this table never goes down, however many "
                "DLTs there are. A real cohort can end at any size, so fill in every row."
            )
            cautions.append(Problem(key, message))
        return cautions


METHOD, TEXT = OwnTable, OwnTableText
