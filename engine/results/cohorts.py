"""How each expansion cohort ends, in each scenario."""

from engine.common.tables import Cell, Table
from engine.results.figures import figure
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Snapshot

_COLUMNS = {"go": "Go", "futile": "Stopped for too few responses", "patients": "Mean patients"}


def cohort_rows(snapshot: Snapshot, design: int, scenario: int) -> list[list[Cell]]:
    if (result := snapshot.result(design, scenario)) is None:
        return []
    means, errors = (each.further.get("cohorts", ()) for each in (result.measures, result.errors))
    return [
        [
            Cell(mean["name"]),
            *(figure(Estimate(mean[key], error[key]), key != "patients") for key in _COLUMNS),
        ]
        for mean, error in zip(means, errors, strict=True)
    ]


def _table(heading: str, groups: dict[str, list[list[Cell]]]) -> Table | None:
    rows = [
        [Cell(name * (not at)), *row] for name, own in groups.items() for at, row in enumerate(own)
    ]
    return Table(list(map(Cell, (heading, "Cohort", *_COLUMNS.values()))), rows) if rows else None


def cohorts_table(snapshot: Snapshot, design: int, most: int) -> tuple[str, Table] | None:
    """One design in at most so many scenarios, with a caption. `None` if it has no cohorts."""
    scenarios = enumerate(snapshot.scenarios[:most])
    table = _table("Scenario", {name: cohort_rows(snapshot, design, at) for at, name in scenarios})
    caption = f"{snapshot.design_names[design]}: each expansion cohort, as a share of all trials."
    return (caption, table) if table else None


def cohorts_by_design(snapshot: Snapshot, scenario: int) -> Table | None:
    designs = enumerate(snapshot.design_names)
    return _table("Design", {name: cohort_rows(snapshot, at, scenario) for at, name in designs})
