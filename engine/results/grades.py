"""What a simulation says of grades and exposure."""

import numpy as np

from engine.common.arrays import Floats
from engine.common.tables import Cell, Table
from engine.patients.traits import Exposure
from engine.results.figures import figure
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Snapshot
from engine.study.grades import CATEGORIES
from engine.study.truth import Truth


def categories_table(snapshot: Snapshot, scenario: int) -> Table:
    """The mean patients in each, for the designs that use grades."""
    rows = []
    for position, design in enumerate(snapshot.designs):
        if design.needs.grades and (result := snapshot.result(position, scenario)):
            pairs = zip(
                result.measures.get("categories"), result.errors.get("categories"), strict=True
            )
            cells = (figure(Estimate(*each), is_share=False) for each in pairs)
            rows.append([Cell(design.name, design=position), *cells])
    return Table([*map(Cell, ("Design", *CATEGORIES))], rows)


def exposure_in(snapshot: Snapshot) -> Exposure | None:
    """Exposure as the first design that uses it sees it."""
    return next((each.needs.exposure for each in snapshot.designs if each.needs.exposure), None)


def true_medians(truth: Truth, exposure: Exposure) -> Floats:
    stated = truth.scenario.auc
    return (
        exposure.usual_medians(truth.toxicity)
        if stated is None
        else np.array(stated, float).ravel()
    )
