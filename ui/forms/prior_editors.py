"""Editors of what a clinician believes and values: expected rates, a trade-off, and scores."""

from dataclasses import replace
from typing import Any

from engine.common.problems import InputError, KeyPath, Problem
from engine.designs.priors.trade_off import TradeOff
from engine.study.declared import Setting
from engine.study.draft import ABSENT, value_at, with_value
from ui.editing.typed import NUMBER, PERCENT
from ui.forms.editors import Binding
from ui.forms.table_editors import Rows, TableEditor
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.marks import Role
from ui.plots.overdose import OverdosePlot, Stacks
from ui.plots.trade_off import TradeOffPlot, TradeOffs
from ui.widgets.basic import label, set_height


def _short(rate: float) -> float:
    return min(max(round(rate, 2 if 0.02 < rate < 0.98 else 3), 0.001), 0.999)


class GuessesEditor(TableEditor):
    """A column for each dose. Typing in one makes it the user's, and Delete gives it back."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding, PERCENT)
        self._prior: dict[str, Any] = {}
        self.reset.setText("Remove my guesses")
        self.table.cleared.connect(self._forget_selected)
        self.worth = label(role="muted")
        self.plot, self.bars = (
            CurvePlot(f"The prior: {binding.label}"),
            OverdosePlot("The prior's chance of an overdose"),
        )
        for plot in (self.plot, self.bars):
            set_height(plot, 215)
            self.parts.addWidget(plot)
        self.buttons.insertWidget(0, self.worth, 100)

    def headings(self) -> tuple[list[str], list[str]]:
        return self.binding.levels.labels, ["Low end (%)", "Best guess (%)", "High end (%)"]

    @property
    def _lines(self) -> list[list[float]]:
        keys = ("low", self._prior.get("centre", "median"), "high")
        return [self._prior.get(key, []) for key in keys]

    def _guess(self, dose: int) -> Any:
        return value_at(self.given, (dose,))

    def rows(self) -> Rows:
        return [
            [
                value_at(self._guess(dose), (at,), _short(line[dose]) if dose < len(line) else "")
                for dose in range(self.binding.levels.size)
            ]
            for at, line in enumerate(self._lines)
        ]

    def store(self, rows: Rows) -> None:
        pairs = zip(zip(*rows, strict=True), zip(*self.rows(), strict=True), strict=True)
        self.binding.set(
            [
                list(new) if new != old else self._guess(dose)
                for dose, (new, old) in enumerate(pairs)
            ]
        )

    def _forget_selected(self) -> None:
        chosen = {index.column() for index in self.table.selectedIndexes()}
        kept = [None if dose in chosen else each for dose, each in enumerate(self.given or ())]
        self.binding.choose(kept if any(kept) else None)

    def path_of(self, line: int, place: int) -> KeyPath:
        return (*self.binding.path, place)

    def place_of(self, problem: Problem) -> str:
        return "".join(
            value_at(self.binding.levels.labels, (dose,), "") for dose in problem.path[3:4]
        )

    def is_usual_at(self, line: int, place: int) -> bool:
        return self._guess(place) is None

    def refresh(self, usual: Any = None) -> None:
        """While a guess is half typed there is no prior, and the last one stays, dimmed."""
        self._prior = prior = usual or self._prior
        super().refresh()
        axis, (low, centre, high) = self.binding.levels, map(rates_of, self._lines)
        is_drawable = len(centre) == axis.size > 0
        self.worth.setText(
            f"The prior is worth about {prior['patients']:.1f} patients." if usual else ""
        )
        curves = (Curve("Prior, with its 90% band", Role.RESPONSE, centre, (low, high)),)
        target = self.outline.target if self.binding.path[-1] == "toxicity_guesses" else None
        self.plot.draw(
            Curves("Before any patient", axis, target, curves, is_full_scale=True)
            if is_drawable
            else None
        )
        self.bars.draw(
            Stacks.of("Chance of an overdose before any patient", axis, prior)
            if is_drawable
            else None
        )
        self.bars.setVisible(self.bars.content is not None)
        for plot in (self.plot, self.bars):
            plot.mark("" if usual else "Out of date", is_dimmed=not usual)


class TradeOffEditor(TableEditor):
    _FIXED = ((0, 1), (1, 0))

    def __init__(self, binding: Binding) -> None:
        super().__init__(binding, PERCENT)
        self.plot = TradeOffPlot(binding.label)
        set_height(self.plot, 290)
        self.plot.dragged.connect(self._drag)
        self.plot.released.connect(binding.document.end_gesture)
        self.parts.insertWidget(0, self.plot)

    def headings(self) -> tuple[list[str], list[str]]:
        return ["Response (%)", "DLT (%)"], ["With no DLTs", "With a sure response", "In between"]

    def is_fixed_at(self, line: int, place: int) -> bool:
        return (line, place) in self._FIXED and self.rows()[line][place] == line

    def refresh(self, usual: Any = None) -> None:
        super().refresh()
        if usual:
            drawn = TradeOffs.of(
                "Drag a point. The doses are where the prior expects them",
                usual,
                usual,
                self.binding.levels.tags,
                Role.TRUTH,
            )
            self.plot.draw(replace(drawn, is_editable=True))
        self.plot.mark("" if usual else "Out of date", is_dimmed=not usual)

    def _drag(self, grip: int, response: float, toxicity: float) -> None:
        """A point stops where the three would no longer make a curve."""
        assert self.plot.content is not None
        moved = [[response, 0], [1, toxicity], [response, toxicity]][grip]
        points = with_value([list(each) for each in self.plot.content.points], (grip,), moved)
        try:
            TradeOff.through(points)
        except InputError:
            return
        self.store(points)


class OutcomeTableEditor(TableEditor):
    """The setting's choices give each cell's key, row by row, with the name of its row."""

    def __init__(self, binding: Binding, setting: Setting) -> None:
        super().__init__(replace(binding, default=dict(binding.default)), NUMBER)
        self._columns, self._names = (
            list(setting.columns),
            list(dict.fromkeys(setting.choices.values())),
        )
        self._keys = [
            [key for key, row in setting.choices.items() if row == name] for name in self._names
        ]

    def headings(self) -> tuple[list[str], list[str]]:
        return self._columns, self._names

    def rows(self) -> Rows:
        values = self.binding.default | (self.given or {})
        return [[values[key] for key in keys] for keys in self._keys]

    def store(self, rows: Rows) -> None:
        scores = {
            key: value
            for pair in zip(self._keys, rows, strict=True)
            for key, value in zip(*pair, strict=True)
        }
        self.binding.set(ABSENT if scores == self.binding.default else scores)

    def path_of(self, line: int, place: int) -> KeyPath:
        return (*self.binding.path, self._keys[line][place])
