"""Editors of a setting that is rows of numbers, typed or pasted in a table."""

from typing import Any

from engine.common.problems import InputError, KeyPath, Problem, refusal
from engine.common.wording import counted
from engine.designs.catalogue.arm_studies import drugs_in
from engine.study.draft import ABSENT, is_number, tidy_rate, with_value
from ui.editing.outline import Outline
from ui.editing.pasting import Block, cells_of, rates_of
from ui.editing.typed import PERCENT, Format
from ui.forms.editors import Binding, Editor, Line
from ui.plots.scales import toxicity_scale
from ui.widgets import theme
from ui.widgets.basic import STRETCH, button, column, label, row
from ui.widgets.entry_table import LEFT_OUT, Entry, EntryTable, faults_at
from ui.widgets.messages import Messages
from ui.widgets.theme import SMALL

Rows = list[list[Any]]


def toxicity_fill(rate: Any, target: float | None) -> str:
    is_rate = is_number(rate) and 0 <= rate <= 1
    return toxicity_scale(target).colour(rate, theme.current()) if is_rate else ""


def _with_gaps_filled(cells: list[str], gaps: set[int], widest: int) -> list[str]:
    """A spreadsheet may have a dash at a gap, or a blank that leaves its line short."""
    filled = ["0" if at in gaps else cell for at, cell in enumerate(cells)]
    while len(filled) < widest and len(filled) in gaps:
        filled.append("0")
    return filled


def pasted_into(
    rows: Rows, first: tuple[int, int], block: Block, kind: Format, gaps: tuple[int, ...] = ()
) -> tuple[Rows, str]:
    """The rows with a block written in from a cell, and any notice about how it was read.

    Whatever is pasted at a gap is passed over.
    """
    old, places = rows, [divmod(each, len(rows[0])) for each in gaps]
    widest = max(map(len, block))
    block = [
        _with_gaps_filled(cells, {place - first[1] for at, place in places if at == line}, widest)
        for line, cells in enumerate(block, first[0])
    ]
    rates = rates_of(block)
    lines = (
        rates.rows if kind is PERCENT else [[kind.read(cell) for cell in line] for line in block]
    )
    rows, (top, left) = list(rows), first
    for at, line in enumerate(lines, start=top):
        if len(line) != len(lines[0]) and len({len(each) for each in rows}) == 1:
            raise refusal(
                f"Pasted row {at - top + 1} has {counted(len(line), 'value')}, and the first has "
                f"{len(lines[0])}. Copy a full rectangle."
            )
        if at >= len(rows) or left + len(line) > len(rows[at]):
            room = f"{counted(len(rows) - top, 'row')} of {len(rows[top]) - left}"
            raise refusal(
                f"That does not fit: from this cell on, there is room for {room}. Copy the "
                "numbers alone."
            )
        rows[at] = [*rows[at][:left], *line, *rows[at][left + len(line) :]]
    for at, place in places:
        rows = with_value(rows, (at, place), old[at][place])
    return rows, rates.notice if kind is PERCENT else ""


class TableEditor(Editor):
    """A table of values, which shows the usual ones until the user changes one."""

    is_wide = True

    def __init__(self, binding: Binding, kind: Format) -> None:
        super().__init__(binding)
        self.kind = kind
        self.usual: Any = None
        self.table = EntryTable(binding.document, binding.label)
        self.table.typed.connect(self._type)
        self.table.pasted.connect(self._paste)
        self.notice = Messages()
        self.reset = button("Use the usual values again", self._reset, "link")
        self.buttons = row(self.reset, STRETCH, spacing=SMALL)
        self.parts = column(self.table, self.notice, self.buttons, spacing=SMALL)
        self.setFocusProxy(self.table)
        self.setLayout(self.parts)

    @property
    def outline(self) -> Outline:
        return Outline(self.binding.document.draft)

    @property
    def gaps(self) -> tuple[int, ...]:
        """The cells, counted row by row, of combinations that are left out."""
        return ()

    @property
    def given(self) -> Any:
        return self.binding.document.value(self.binding.path)

    def headings(self) -> tuple[list[str], list[str]]:
        """The headings of the columns, and those of the rows."""
        raise NotImplementedError

    def rows(self) -> Rows:
        columns, names = self.headings()
        return self.given or self.usual or [[""] * len(columns) for _ in names]

    def store(self, rows: Rows) -> None:
        self.binding.set(rows)

    def path_of(self, line: int, place: int) -> KeyPath:
        return (*self.binding.path, line, place)

    def fill_of(self, value: Any) -> str:
        return ""

    def is_usual_at(self, line: int, place: int) -> bool:
        return self.given is None

    def is_fixed_at(self, line: int, place: int) -> bool:
        return False

    def place_of(self, problem: Problem) -> str:
        (columns, names), rows = self.headings(), self.rows()
        for line, name in enumerate(names):
            for place, heading in enumerate(columns[: len(rows[line])]):
                if problem.path == self.path_of(line, place):
                    return ((f"{name}, " if len(names) > 1 else "") + heading).replace("\n", " ")
        return ""

    def _tidied(self, values: Any) -> Any:
        if values is None or isinstance(values, dict):
            return values
        if isinstance(values, list | tuple):
            return [self._tidied(each) for each in values]
        return tidy_rate(values) if self.kind is PERCENT else float(f"{values:.4g}")

    def refresh(self, usual: Any = None) -> None:
        document, is_usual = self.binding.document, self.given is None
        if is_usual:
            usual = usual or self.binding.default
            self.usual = usual and self._tidied(usual)
        columns, names = self.headings()
        entries = [
            [
                LEFT_OUT
                if line * len(values) + place in self.gaps
                else Entry(
                    self.kind.show(value),
                    is_editable=not self.is_fixed_at(line, place),
                    is_usual=self.is_usual_at(line, place),
                    fill=self.fill_of(value),
                    **faults_at(document, self.path_of(line, place)),
                )
                for place, value in enumerate(values)
            ]
            + [Entry("", is_editable=False)] * (len(columns) - len(values))
            for line, values in enumerate(self.rows())
        ]
        self.table.show_entries(columns, names, entries)
        self.reset.setVisible(not is_usual)
        self.notice.say()

    def _reset(self) -> None:
        self.binding.choose(self.binding.default)

    def _type(self, line: int, place: int, text: str) -> None:
        self.store(with_value(self.rows(), (line, place), self.kind.read(text)))

    def _paste(self, line: int, place: int, text: str) -> None:
        try:
            block = cells_of(text)
            if len(block) > len(self.rows()) - line and all(len(each) == 1 for each in block):
                block = [[each[0] for each in block]]
            rows, notice = pasted_into(self.rows(), (line, place), block, self.kind, self.gaps)
        except InputError as error:
            self.notice.say([str(error)])
            return
        self.binding.document.end_gesture()
        self.store(rows)
        self.notice.say(note=notice)


class GridEditor(TableEditor):
    """A value at each combination of two drugs, or one for all of them."""

    def __init__(self, binding: Binding, kind: Format) -> None:
        super().__init__(binding, kind)
        self.parts.insertWidget(0, self.table.axis_names)
        self.line = Line(binding, kind, self._set_all)
        self.line.setAccessibleName(f"{binding.label}: the same everywhere")
        for part in (label("Or the same everywhere", "muted", wraps=False), self.line):
            self.buttons.addWidget(part)

    @property
    def gaps(self) -> tuple[int, ...]:
        return self.outline.gaps

    def headings(self) -> tuple[list[str], list[str]]:
        first, second = self.outline.axes
        return list(second.headings), first.labels

    def rows(self) -> Rows:
        if self.given is None or isinstance(self.given, list):
            return super().rows()
        columns, names = self.headings()
        return [[self.given] * len(columns) for _ in names]

    def fill_of(self, value: Any) -> str:
        return toxicity_fill(value, self.outline.target) if self.kind is PERCENT else ""

    def refresh(self, usual: Any = None) -> None:
        super().refresh(usual)
        self.table.name_axes(self.outline.axes)
        self.line.show_value(None if isinstance(self.given, list) else self.given)

    def _set_all(self) -> None:
        self.binding.set(ABSENT if self.line.typed is None else self.line.typed)


class EachDrugEditor(TableEditor):
    """A row for each drug. Without `columns`, it has a value for each of that drug's levels."""

    def __init__(self, binding: Binding, kind: Format, columns: tuple[str, ...] = ()) -> None:
        super().__init__(binding, kind)
        self._columns = columns

    def headings(self) -> tuple[list[str], list[str]]:
        axes = self.outline.axes
        levels = (
            " or ".join(dict.fromkeys(each.ladder.heading(at) for each in axes if at < each.size))
            for at in range(max(axis.size for axis in axes))
        )
        return list(self._columns or levels), self._drugs

    @property
    def _drugs(self) -> list[str]:
        """A model of all arms has the whole study's."""
        if self.binding.document.has_arms:
            return [name or "The drug" for name, _ in drugs_in(self.binding.document.whole)]
        return [axis.name for axis in self.outline.axes]

    def rows(self) -> Rows:
        blank = [[""] * (len(self._columns) or axis.size) for axis in self.outline.axes]
        return self.given or self.usual or (blank * len(self._drugs))[: len(self._drugs)]

    def fill_of(self, value: Any) -> str:
        return toxicity_fill(value, self.outline.target) if self.kind is PERCENT else ""
