"""One drug's earlier trials, on a scale of log dose, with the prior that follows from them."""

import math
from dataclasses import dataclass, replace

from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor

from engine.common.arrays import Floats
from engine.common.wording import counted, number, percent
from engine.results.prior import Prior
from engine.study.model import Study
from ui.plots.curves import Curve, rates_of
from ui.plots.marks import Mark, Role
from ui.plots.plot import Legend, Plot

_SYMBOLS = "d", "o", "t1", "s", "t", "star"
_TICK_ROOM, _MOST_LABELS = 34, 14


@dataclass(frozen=True)
class Seen:
    trial: str
    amount: float
    patients: int
    dlts: int


@dataclass(frozen=True)
class EarlierData:
    title: str
    axis_title: str
    doses: tuple[float, ...]
    target: float
    seen: tuple[Seen, ...]
    curve: Curve | None
    """The fitted curve at `doses`."""

    @classmethod
    def of(
        cls, study: Study, drug: int, fitted: Floats | None, prior: Prior | None
    ) -> "EarlierData":
        """`prior` must be of this drug alone. Without it, the curve is the `fitted` one."""
        agent, has_two = study.agents[drug], len(study.agents) == 2
        seen = tuple(
            Seen(
                each.trial.strip() or "Earlier trial", each.amounts[drug], each.patients, each.dlts
            )
            for each in study.earlier_trials
            if each.amounts[drug]
        )
        curve = None if fitted is None else Curve("Fitted to them", Role.TRUTH, rates_of(fitted))
        if prior is not None:
            band = rates_of(prior.low), rates_of(prior.high)
            curve = Curve(
                f"Prior of {prior.name}, with 90% band", prior.design, rates_of(prior.mean), band
            )
        name = agent.name.strip() or ("The first drug", "The second drug")[drug]
        title = (
            f"{name} alone: DLT rates" if has_two else "DLT rates: seen earlier, and expected here"
        )
        unit = f" ({agent.unit.strip()})" if agent.unit.strip() else ""
        return cls(title, f"Dose{unit}, on a log scale", agent.doses, study.target, seen, curve)


def _anchor(row: Seen, seen: tuple[Seen, ...]) -> tuple[float, float] | None:
    """Where a row's label goes: above the highest at its dose, and beside the next two."""
    alike = [each for each in seen if each.amount == row.amount]
    alike.sort(key=lambda each: -each.dlts / each.patients)
    sides = [(-0.4, 0.5), (1.4, 0.5)]
    if row.amount == max(each.amount for each in seen):
        sides.reverse()
    places = zip(alike, [(0.5, 1.3), *sides], strict=False)
    return next((anchor for each, anchor in places if each is row), None)


class EarlierPlot(Plot[EarlierData]):
    def compose(self, content: EarlierData) -> tuple[str, Legend]:
        ladder = [each for each in content.doses if each]
        amounts = [*ladder, *(each.amount for each in content.seen)]
        low, high = math.log(min(amounts)), math.log(max(amounts))
        margin = 0.07 * (high - low) or 1
        self.set_span(
            low - margin,
            high + margin,
            self._dose_ticks(amounts, high - low + 2 * margin),
            content.axis_title,
        )
        self.set_scale(1, is_share=True, headroom=0.1)
        legend = self._add_seen(content.seen)
        if curve := content.curve:
            mark = Mark.of(curve.kind, self.theme)
            lower, points, upper = (
                list(zip(map(math.log, ladder), rates, strict=False))
                for rates in (
                    curve.band[0] if curve.band else (),
                    curve.rates,
                    curve.band[1] if curve.band else (),
                )
            )
            if lower:
                shade = QColor(mark.colour)
                shade.setAlpha(45)
                self.canvas.shape(lower + upper[::-1], shade, -8)
            self.canvas.line(points, mark.pen, 3)
            self.canvas.symbols(points, mark, 6, 4)
            legend.append((curve.name, mark))
        mark = Mark.of(Role.TARGET, self.theme)
        self.canvas.line(
            [(low - margin, content.target), (high + margin, content.target)], mark.pen, -5
        )
        return content.title, [*legend, (f"Target {percent(content.target)}", mark)]

    def _dose_ticks(self, amounts: list[float], span: float) -> list[tuple[float, str]]:
        """Ticks for the amounts in the order given, as many as have room."""
        room, kept = _TICK_ROOM * span / max(self.span.width() - 60, 1), dict[float, str]()
        for amount in amounts:
            if all(abs(math.log(amount) - each) > room for each in kept):
                kept[math.log(amount)] = number(amount)
        return sorted(kept.items())

    def _add_seen(self, seen: tuple[Seen, ...]) -> Legend:
        trials, legend = list(dict.fromkeys(each.trial for each in seen)), []
        for at, trial in enumerate(trials):
            plain = Mark.of(Role.OBSERVED, self.theme)
            mark = replace(
                plain, symbol=_SYMBOLS[at % len(_SYMBOLS)], fill=self.theme.surface if at else None
            )
            for each in (row for row in seen if row.trial == trial):
                point = math.log(each.amount), each.dlts / each.patients
                self.canvas.symbols([point], mark, min(6 + 1.5 * math.sqrt(each.patients), 18), 6)
                if len(seen) <= _MOST_LABELS and (anchor := _anchor(each, seen)):
                    self.canvas.text(f"{each.dlts}/{each.patients}", point, anchor, self.theme.text)
            legend += [(trial, mark)] * (at < len(_SYMBOLS))
        return legend

    def words_at(self, point: QPointF) -> str:
        assert self.content is not None
        near = (each for each in self.content.seen if abs(math.log(each.amount) - point.x()) < 0.05)
        return "\n".join(
            f"{each.trial}, dose {number(each.amount)}: {counted(each.dlts, 'DLT')} in "
            f"{each.patients}"
            for each in near
        )
