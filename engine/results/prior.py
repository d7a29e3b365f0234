"""The earlier trials beside the prior that follows from them, for a plot and for a protocol."""

from dataclasses import dataclass
from itertools import compress

from engine.common.arrays import Floats
from engine.common.cancelling import Cancelled, never
from engine.common.tables import Cell, Table
from engine.common.wording import percent
from engine.designs.catalogue.building import earlier_of
from engine.designs.design import Design
from engine.designs.priors.earlier import can_be_fitted, fit_alone
from engine.study.doses import DoseGrid
from engine.study.ladder import Ladder
from engine.study.model import Study


@dataclass(frozen=True)
class Prior:
    """One design's, at each dose, before any patient of this trial."""

    design: int
    name: str
    mean: Floats
    low: Floats
    high: Floats
    """The top of the 90% range, whose foot is `low`."""
    worth: Floats

    @classmethod
    def of(
        cls,
        design: Design,
        position: int,
        cancelled: Cancelled = never,
        *,
        in_haste: bool = False,
    ) -> "Prior":
        """`in_haste`, it may be a sketch, to show while the real one is worked out."""
        if not in_haste:
            design.prepare(cancelled)
        assert design.borrower is not None
        curves = design.borrower.first_look(cancelled)
        low, high = curves.quantiles([0.05, 0.95])
        return cls(position, design.name, curves.mean, low, high, design.borrower.worth_in(curves))

    def table(self, grid: DoseGrid) -> Table:
        rows = [
            [
                Cell(label),
                Cell(percent(mean, 0), value=float(mean)),
                Cell(f"{percent(low, 0)} to {percent(high, 0)}"),
                Cell(f"{worth:.1f}", value=float(worth)),
            ]
            for label, mean, low, high, worth in compress(
                zip(grid.labels(), self.mean, self.low, self.high, self.worth, strict=True),
                grid.available,
            )
        ]
        return Table(
            [*map(Cell, ("Dose", "Expected DLT rate", "90% range", "Worth, in patients"))], rows
        )


def fitted_alone(study: Study) -> list[Floats | None]:
    """The DLT rates that each drug's earlier trials point to at its doses, if it has any."""
    is_fitted = can_be_fitted(DoseGrid.of(study))
    return [
        fit_alone(earlier.pooled, agent.doses, study.target).mean if earlier and is_fitted else None
        for earlier, agent in zip(earlier_of(study), study.agents, strict=False)
    ]


def earlier_table(study: Study) -> Table:
    def dose(amounts: tuple[float, ...]) -> str:
        places = ("First drug", "Second drug", "Third drug", "Fourth drug")
        return " + ".join(
            Ladder([amount], agent.name.strip() or which, agent.unit).in_words(
                0, with_name=len(amounts) > 1
            )
            for amount, agent, which in zip(amounts, study.agents, places, strict=False)
            if amount
        )

    rows = [
        [
            Cell(row.trial.strip() or "Unnamed"),
            Cell(dose(row.amounts)),
            *(Cell(str(each), value=each) for each in (row.patients, row.dlts)),
        ]
        for row in study.earlier_trials
    ]
    return Table([*map(Cell, ("Trial", "Dose", "Patients", "DLTs"))], rows)
