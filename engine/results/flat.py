"""Results as flat rows, for a DataFrame or a spreadsheet. Errors stand beside their measures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from engine.simulation.measures import BY_DOSE_OF_SOME, Measures, Result
from engine.study.doses import DoseGrid

Row = dict[str, Any]
_BY_DOSE = ("selection", "patients", "dlts", "estimated_toxicity")


def _single(measures: Measures) -> Row:
    printed = measures.to_json()
    printed |= {f"stop_{key}": each for key, each in printed.pop("stop_reasons").items()}
    printed |= {f"no_go_{key}": each for key, each in printed.pop("no_go", {}).items()}
    for key in [each for each in printed if each.endswith("_range")]:
        printed[f"{key}_low"], printed[f"{key}_high"] = printed.pop(key) or (None, None)
    return {key: each for key, each in printed.items() if not isinstance(each, list | dict)}


def _with_errors(values: Row, errors: Row) -> Row:
    return values | {f"{key}_error": each for key, each in errors.items() if "_range_" not in key}


def summary_rows(results: Sequence[Result]) -> list[Row]:
    """One for each design and scenario. A measure that a design lacks is `None`."""
    rows = [
        {"design": each.design, "scenario": each.scenario, "trials": each.trials}
        | _with_errors(_single(each.measures), _single(each.errors))
        for each in results
    ]
    return _with_every_key(rows)


def _with_every_key(rows: list[Row]) -> list[Row]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return [keys | row for row in rows]


def _dose_columns(grid: DoseGrid, dose: int) -> Iterator[tuple[str, Any]]:
    steps = np.unravel_index(dose, grid.shape)
    for drug, (ladder, step) in enumerate(zip(grid.ladders, map(int, steps), strict=True), 1):
        suffix = f"_{drug}" if len(steps) == 2 else ""
        yield f"level{suffix}", step + 1
        yield f"label{suffix}", ladder.label(step)
        yield f"dose{suffix}", ladder.doses[step]
        if ladder.schedules:
            yield f"schedule{suffix}", ladder.schedule(step)


def dose_rows(results: Sequence[Result], grid: DoseGrid) -> list[Row]:
    """One for each design, scenario and dose."""
    doses, rows = {dose: dict(_dose_columns(grid, dose)) for dose in grid.in_use}, []
    for result in results:
        both = [
            {key: np.array(getattr(each, key), object).ravel() for key in _BY_DOSE}
            | {
                key: np.ravel(each.further[key]).tolist()
                for key in BY_DOSE_OF_SOME
                if key in each.further
            }
            for each in (result.measures, result.errors)
        ]
        rows += [
            {"design": result.design, "scenario": result.scenario, **named}
            | _with_errors(*({key: each[dose] for key, each in part.items()} for part in both))
            for dose, named in doses.items()
        ]
    return _with_every_key(rows)
