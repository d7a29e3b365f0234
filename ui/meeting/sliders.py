"""The three questions that a slider asks: fewer patients, a more toxic drug, and how long."""

import math
from typing import Any

import numpy as np

from engine.common.wording import DAYS_A_MONTH
from engine.designs.catalogue.parsing import parse_study
from engine.results import what_if
from engine.results.summaries import Summary
from engine.results.whole_trial import Group, WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.draft import Draft
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study
from ui.editing import what_if as edits
from ui.editing.outline import DoseAxis
from ui.editing.scenarios import with_scenarios_added
from ui.meeting.question import ZOOM, SliderQuestion
from ui.plots import contents, grid_contents
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.marks import Role
from ui.plots.rows import EndingsPlot, LengthsPlot
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import row

_FEWEST_PATIENTS = 6
_HIGHEST_RATE = 90
"""The highest DLT rate, in per cent."""
_ACCRUALS = (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20)
"""Patients a month."""


class FewerPatients(SliderQuestion):
    title = "Fewer patients"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live, EndingsPlot("How trials end"))
        self.lay_out(self.control, self.plot)

    def positions(self, snapshot: Snapshot) -> tuple[int, int, int]:
        study = snapshot.study
        most = study.max_patients
        return (
            min(max(_FEWEST_PATIENTS, study.cohort_size), most),
            most,
            min(max(math.ceil(1.5 * most), 12), MAX_PATIENTS),
        )

    def read(self, position: int) -> str:
        return f"Maximum patients: {position}"

    def edited(self, draft: Draft) -> Draft:
        return edits.with_max_patients(draft, self.slider.value()) if self.is_moved else draft

    def say(self, position: int, group: Group, now: Summary, before: Summary | None) -> str:
        design = group.comparison.snapshot.designs[0]
        if "max_patients" in design.needs.ignores:
            return f"{now.name} ends by its own rules, so a limit on patients does not change it."
        return what_if.with_patients(group, design.plan.max_patients, now, before)


class MoreToxic(SliderQuestion):
    title = "More toxic"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live, EndingsPlot("How trials end"))
        self.curves, self.surface = CurvePlot("True DLT rate"), HeatmapPlot("True DLT rate")
        self._base: Snapshot | None = None
        self._scenario = self._dose = 0
        pictures = row(self.curves, self.surface, self.plot)
        self.curves.magnification = self.surface.magnification = ZOOM
        for at, share in enumerate((2, 2, 3)):
            pictures.setStretch(at, share)
        self.lay_out(self.control, pictures)

    def positions(self, snapshot: Snapshot) -> tuple[int, int, int]:
        """The slider sets the DLT rate of the dose nearest the target, in the scenario shown."""
        self._base, self._scenario = snapshot, self.live.scenario
        rates = snapshot.toxicity(self._scenario)
        self._dose = int(np.nanargmin(abs(rates - snapshot.study.target)))
        usual = round(100 * rates[self._dose])
        return usual, usual, max(_HIGHEST_RATE, usual)

    def read(self, position: int) -> str:
        assert self._base is not None
        return f"DLT rate at {self._base.grid.label(self._dose)}: {position}%"

    @property
    def change(self) -> str:
        return super().change and f"A further scenario. {super().change}"

    def _lifted(self) -> dict[str, Any]:
        assert self._base is not None
        truth = self._base.truth(self._scenario)
        if not self.is_moved:
            return truth.scenario.model_dump(mode="json", exclude_none=True)
        return edits.more_toxic(
            truth.scenario, truth.covariates, self._dose, self.slider.value() / 100
        )

    def edited(self, draft: Draft) -> Draft:
        return with_scenarios_added(draft, [self._lifted()]) if self.is_moved else draft

    def to_simulate(self, draft: Draft) -> Study:
        return parse_study(draft | {"scenarios": [self._lifted()]}).without_records()

    def scenarios(self, group: Group) -> tuple[list[int], list[int]]:
        return [self._scenario], [0]

    def say(self, position: int, group: Group, now: Summary, before: Summary | None) -> str:
        return what_if.with_toxicity(group, self._dose, now, before)

    def draw(self, whole: WholeTrial) -> None:
        super().draw(whole)
        base, found = whole.snapshot, self.answers.get(self.design)
        shown, scenario = (
            (found[1].group.comparison.snapshot, 0) if found else (base, self._scenario)
        )
        has_two = len(base.grid.shape) == 2
        self.curves.setVisible(not has_two)
        self.surface.setVisible(has_two)
        if has_two:
            self.surface.draw(grid_contents.true_toxicity(shown, scenario))
            return
        name, rates = base.scenarios[self._scenario], rates_of(base.toxicity(self._scenario))
        curves = (
            *contents.true_curves(
                shown.truth(scenario), "toxicity", word="What if" if self.is_moved else name
            ),
            *[Curve("As it stands", Role.BACKGROUND, rates)] * self.is_moved,
        )
        axis, target = DoseAxis.all_of(base.grid)[0], base.study.target
        self.curves.draw(Curves("True DLT rate", axis, target, curves, is_full_scale=True))


class HowLong(SliderQuestion):
    title = "How long"
    heading = "Each band holds 8 trials in 10"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live, LengthsPlot("How long a trial takes"))
        self._accruals: list[float] = []
        self.slider.setPageStep(2)
        self.lay_out(self.control, self.plot)

    def positions(self, snapshot: Snapshot) -> tuple[int, int, int]:
        usual = float(f"{snapshot.study.timing.accrual_per_day * DAYS_A_MONTH:.3g}")
        self._accruals = sorted({usual, *_ACCRUALS})
        return 0, self._accruals.index(usual), len(self._accruals) - 1

    def read(self, position: int) -> str:
        return f"Patients each month: {self._accruals[position]:g}"

    def edited(self, draft: Draft) -> Draft:
        a_month = self._accruals[self.slider.value()] if self.is_moved else None
        return edits.with_accrual(draft, a_month) if a_month else draft

    def say(self, position: int, group: Group, now: Summary, before: Summary | None) -> str:
        return what_if.with_accrual(self._accruals[position], now, before)
