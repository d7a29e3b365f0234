"""A study's arms as ladders, with an arrow for each gate."""

from PySide6.QtCore import QRectF
from PySide6.QtGui import QResizeEvent

from engine.report.ladders import ArmLadder, Ladders, Link, Rung
from ui.plots.flow import Diagram, height_of
from ui.plots.plot import Legend
from ui.state.overrides import may_fail

_GAP, _BETWEEN, _WIDEST, _TOP = 5, 44, 300, 4


def _text_of(rung: Rung) -> str:
    return f"{rung.label}  ·  {rung.note}" if rung.note else rung.label


class _Places:
    """The ladders stand on one floor, with their names above and their gates below."""

    def __init__(self, ladders: Ladders, width: float) -> None:
        self.between = _BETWEEN if len(ladders) < 4 else _BETWEEN / 2
        self.width = min((width + self.between) / len(ladders) - self.between, _WIDEST)
        texts = [_text_of(each) for own in ladders for each in own.rungs]
        self.rung, self.name, self.footnote = (
            max(height_of(each, self.width) for each in own) - 6
            for own in (texts, [e.name for e in ladders], [e.footnote for e in ladders])
        )
        self.floor = _TOP + self.name + max(len(e.rungs) for e in ladders) * (self.rung + _GAP)

    def left(self, arm: int) -> float:
        return arm * (self.width + self.between)

    def box(self, arm: int, rung: int) -> QRectF:
        top = self.floor - (rung + 1) * (self.rung + _GAP) + _GAP
        return QRectF(self.left(arm), top, self.width, self.rung)

    @property
    def bottom(self) -> float:
        return self.floor + 14 + self.footnote


class LaddersPlot(Diagram[Ladders]):
    def height_for(self, content: Ladders, width: float) -> int:
        return round(_Places(content, width - 26).bottom) + 48

    def show_ladders(self, ladders: Ladders) -> None:
        """Draw them at the height that they need."""
        self.setFixedHeight(self.height_for(ladders, self.width()))
        self.draw(ladders)

    @may_fail
    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if event and (ladders := getattr(self, "content", None)) and not self.isWindow():
            self.setFixedHeight(self.height_for(ladders, self.width()))

    def compose(self, content: Ladders) -> tuple[str, Legend]:
        places, colours = _Places(content, self.lay_out_in_pixels() - 4), self.theme
        for at, ladder in enumerate(content):
            for level, rung in enumerate(ladder.rungs):
                fill = colours.tint if rung.is_marked else colours.grid
                fill = colours.caution_tint if rung.is_closed else fill
                self.box(places.box(at, level), _text_of(rung), fill)
            top = places.box(at, len(ladder.rungs) - 1).top() - places.name - 2
            heading = QRectF(places.left(at), top, places.width, places.name)
            self.canvas.paragraph(ladder.name, heading, colours.text, is_bold=True)
            under = QRectF(places.left(at), places.floor + 12, places.width, places.footnote)
            self.canvas.paragraph(ladder.footnote, under, colours.muted)
            for link in ladder.links:
                self._gate(places, content[link.arm], link, at, ladder.start)
        has_gates = any(each.links for each in content)
        return "The arms" + ". An arrow starts from what opens an arm" * has_gates, []

    def _gate(self, places: _Places, leader: ArmLadder, link: Link, arm: int, start: int) -> None:
        """It passes under any ladders that stand between the two."""
        source = places.box(link.arm, len(leader.rungs) if link.rung is None else link.rung)
        goal, side = places.box(arm, start), 1 if arm > link.arm else -1
        reach, half = side * places.width / 2, side * places.between / 2
        begin = source.center().x() + reach, source.center().y()
        end = goal.center().x() - reach, goal.center().y()
        out, back, low = begin[0] + half, end[0] - half, places.floor + 8
        detour = [(out, low), (back, low)] * (abs(arm - link.arm) > 1)
        self.arrow(begin, (out, begin[1]), *detour, (back, end[1]), end)
