"""A design's decision table as people read it, with the other rules that bear on a move."""

from typing import Any

import numpy as np

from engine.common.arrays import SLACK, Ints
from engine.common.tables import Cell, Table
from engine.designs.core.elimination import Elimination
from engine.designs.core.safety_checks import TOXIC_CUTOFF
from engine.designs.design import Design
from engine.designs.rules.min_to_escalate import MinToEscalate

UP, STAY, DOWN, CLOSE = range(4)
_MOVES = "Go up", "Stay", "Go down", "Go down and close this dose"


def _has_singles(design: Design) -> bool:
    return design.method.settings.titration and design.plan.cohort_size > 1


def _moves(design: Design, table: dict[str, Any], patients: int) -> Ints:
    """The move for each number of DLTs: the method's own, as the rules around it change it."""
    dlts = np.arange(patients + 1)
    up, down, close = (table[key][patients - 1] for key in ("escalate", "deescalate", "eliminate"))
    moves = np.where(dlts <= (-1 if up is None else up), UP, STAY)
    moves[patients + 1 if down is None else down :] = DOWN
    if (waiting := design.rule(MinToEscalate)) and patients < waiting.fewest:
        moves[moves == UP] = STAY
    if _has_singles(design) and patients < design.plan.cohort_size:
        moves = np.where(dlts == 0, UP, STAY)
    moves[patients + 1 if close is None else close :] = CLOSE
    if design.net:
        moves[(moves == UP) & (dlts / patients >= design.checks.high_rate - SLACK)] = STAY
        net = Elimination(design.plan.target, TOXIC_CUTOFF)
        moves[net.closes(np.full(len(dlts), patients), dlts)] = CLOSE
    return moves


def decision_table(design: Design) -> Table | None:
    """Every count of DLTs stands under one move."""
    derived = design.text.derived()
    stops = derived.get("stop_table")
    headings = "Patients at this dose", *_MOVES, *["Stop, if this is the lowest dose"] * bool(stops)
    if table := derived.get("decision_table"):
        rows = [_row(design, table, stops, each) for each in table["patients"]]
        return Table([*map(Cell, headings)], rows)
    rows = [
        [Cell(design.plan.grid.label(dose)), *_row(design, table, stops, patients)]
        for dose, table in enumerate(derived.get("decision_tables", ()))
        for patients in _whole_cohorts(design, dose)
    ]
    return Table([*map(Cell, ("Dose", *headings))], rows) if rows else None


def has_decision_table(design: Design) -> bool:
    return not design.text.derived().keys().isdisjoint(("decision_table", "decision_tables"))


def _whole_cohorts(design: Design, dose: int) -> list[int]:
    """The counts of patients that whole cohorts lead to. Every count would make too many rows."""
    plan = design.plan
    size = int(design.method.plan.sizes[dose])
    return list(range(min(size, plan.max_patients), plan.max_patients + 1, size))


def _row(design: Design, table: dict[str, Any], stops: Any, patients: int) -> list[Cell]:
    moves = _moves(design, table, patients)
    counts = [np.flatnonzero(moves == move).tolist() for move in (UP, STAY, DOWN, CLOSE)]
    if stops is not None:
        own = [] if stops[patients - 1] is None else range(stops[patients - 1], patients + 1)
        counts.append(sorted({*own, *counts[CLOSE]}))
    return [Cell(str(patients), value=patients), *(_span(each, patients) for each in counts)]


def _span(counts: list[int], patients: int) -> Cell:
    if not counts:
        return Cell("–")
    if len(counts) == 1:
        return Cell(str(counts[0]), value=counts[0])
    if counts[0] == 0 and counts[-1] == patients:
        return Cell("Any")
    return Cell(
        f"{counts[0]} or more" if counts[-1] == patients else f"{counts[0]} to {counts[-1]}"
    )


def table_exceptions(design: Design) -> str:
    """Sentences to follow the table's caption."""
    size = design.plan.cohort_size
    singles = (
        f" The rows for fewer than {size} are for the start with single patients, where to stay "
        f"means to fill the cohort to {size}."
    )
    by_dose = " Each dose has its own rows. For any other number of patients, ask the program."
    backfill = " Backfill that conflicts with the table can change the move."
    net = " The safety net can also forbid a move, because of the patients at other doses."
    own = " The numbered rules apply on top of this table."
    return (
        " Use it once a cohort is complete. If no dose is open in the direction called for, stay."
        + (by_dose if "decision_tables" in design.text.derived() else "")
        + (singles if _has_singles(design) else "")
        + (backfill if design.backfill else "")
        + (net if design.net else "")
        + (own if design.settings.own_rules else "")
    )
