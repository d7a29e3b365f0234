"""A card for each design: what one of its trials is like, and the button that chooses it."""

from functools import partial

from PySide6.QtCore import QSize, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QLabel, QWidget

from engine.common.wording import counted
from engine.results.summaries import (
    RANGE_NOTE,
    Remark,
    Summary,
    in_100,
    remarks_on,
    summary_of,
    whole_range,
)
from engine.results.whole_trial import Group, WholeTrial
from ui.plots.endings import shares_of
from ui.plots.marks import design_icon
from ui.results.pictograms import EndingsBar, People
from ui.state.overrides import may_fail
from ui.widgets import theme
from ui.widgets.basic import STRETCH, button, column, label, row, set_role, tooltip
from ui.widgets.theme import GAP, SMALL, scaled

MOST_CARDS = 12
_NARROWEST = 215
_CHOSEN, _CHOOSE = "✓  In the protocol", "Use this design"


def _caption(group: Group) -> str:
    """The words that follow the share that is right."""
    if group.is_by_patient and group.comparison.has_mtd:
        return f"of future patients get {group.goal.name}"
    return f"of trials {group.action(group.goal.name, is_plural=True)}"


class Card(QFrame):
    def __init__(self, design: int) -> None:
        super().__init__()
        self._design, self._icon = design, QLabel()
        self.name, self.cautions = label(role="lead"), button("", role="warning")
        self.accuracy, self.aim = label(role="figure", wraps=False), label(role="muted")
        self.bar, self.people = EndingsBar(), People()
        self.patients, self.months = label(), label()
        self.remarks, self.warnings = label(role="help"), label(role="warning")
        self.choose = button(_CHOOSE)
        top, hero = (
            row(self._icon, self.name, self.cautions, spacing=SMALL),
            row(self.accuracy, self.aim),
        )
        top.setStretch(1, 1)
        hero.setStretch(1, 1)
        facts = column(
            self.people, self.patients, self.months, self.remarks, self.warnings, spacing=2
        )
        layout = column(
            column(top, hero, self.bar, spacing=2), facts, STRETCH, self.choose, spacing=SMALL + 2
        )
        layout.setContentsMargins(GAP + 4, GAP, GAP + 4, GAP + 2)
        self.setLayout(layout)
        set_role(self, "card")

    def show_summary(
        self, group: Group, summary: Summary | None, remarks: list[Remark], most: float
    ) -> None:
        self._icon.setPixmap(design_icon(self._design, theme.current()).pixmap(scaled(16)))
        self.name.setText(group.comparison.designs[self._design])
        self.aim.setText(_caption(group))
        self.accuracy.setText(f"{in_100(summary.right)}%" if summary else "…")
        self.bar.show_shares(
            shares_of(summary) if summary else (), weighs_response=group.weighs_response
        )
        counts = (summary.patients, summary.overdosed) if summary else (0, 0)
        self.people.show_people(counts[0], counts[1], most)
        patients = months = spread = ""
        if summary:
            patients = (
                f"{counted(round(summary.patients), 'patient')}, and {summary.overdosed:.1f} get "
                "too high a dose"
            )
            if summary.months_range:
                months = f"{whole_range(summary.months_range)} months"
            if summary.patients_range:
                spread = (
                    f"These are means. One trial has {whole_range(summary.patients_range)}. "
                    f"{RANGE_NOTE}"
                )
        self.patients.setToolTip(tooltip(spread))
        self.months.setToolTip(RANGE_NOTE)
        for part, text in (
            (self.patients, patients),
            (self.months, months),
            (self.remarks, "\n".join(each.text for each in remarks if not each.is_warning)),
            (self.warnings, "\n".join(f"⚠ {each.text}" for each in remarks if each.is_warning)),
        ):
            part.setText(text)
            part.setVisible(bool(text))

    def show_standing(self, *, is_chosen: bool, cautions: list[str]) -> None:
        self.choose.setText(_CHOSEN if is_chosen else _CHOOSE)
        self.choose.setAccessibleName(f"{self.choose.text()}: {self.name.text()}")
        set_role(self.choose, "primary" if is_chosen else "")
        set_role(self, "chosen" if is_chosen else "card")
        self.cautions.setText("⚠ Caution" + "s" * (len(cautions) > 1))
        self.cautions.setToolTip(tooltip("\n\n".join(cautions)))
        self.cautions.setVisible(bool(cautions))


class Cards(QWidget):
    chosen = Signal(int)
    cautions_wanted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._made: list[Card] = []
        self.shown: list[Card] = []
        self._arranged = 0, 0
        self._grid = QGridLayout(self)
        self._grid.setSpacing(GAP)
        self._grid.setContentsMargins(0, 0, 0, 0)

    def draw(self, whole: WholeTrial | None) -> None:
        count = min(len(whole.snapshot.design_names), MOST_CARDS) if whole else 0
        for design in range(len(self._made), count):
            self._made.append(card := Card(design))
            card.choose.clicked.connect(partial(self._choose, design))
            card.cautions.clicked.connect(self.cautions_wanted)
        self.shown = self._made[:count]
        self._arrange()
        if whole is None:
            return
        summaries = [summary_of(whole.group_of(design), design) for design in range(count)]
        most = max((each.patients for each in summaries if each), default=0)
        for design, (card, summary) in enumerate(zip(self.shown, summaries, strict=True)):
            card.show_summary(whole.group_of(design), summary, remarks_on(whole, design), most)

    def _choose(self, design: int, *_: object) -> None:
        self.chosen.emit(design)

    def _arrange(self) -> None:
        """Lay the cards out in rows of equal length."""
        count, fit = len(self.shown), max((self.width() + GAP) // scaled(_NARROWEST), 1)
        across = max(-(-count // max(-(-count // fit), 1)), 1)
        if self._arranged == (count, across):
            return
        self._arranged = count, across
        for at, card in enumerate(self._made):
            self._grid.removeWidget(card)
            if at < count:
                self._grid.addWidget(card, *divmod(at, across))
            if card.parent():
                card.setVisible(at < count)
        for at in range(MOST_CARDS):
            self._grid.setColumnStretch(at, int(at < across))

    def minimumSizeHint(self) -> QSize:
        """The cards go into more rows before the page scrolls sideways."""
        return QSize(scaled(_NARROWEST), super().minimumSizeHint().height())

    @may_fail
    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()
