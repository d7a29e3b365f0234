"""How a patient list was read: what each column was taken for, and what became of each line."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from engine.common.wording import counted, listed, quoted, some_of


@dataclass(frozen=True)
class ColumnRead:
    heading: str
    role: str | None
    """The column's role as `--column` names it, or `None` if the column was not read."""
    guessed: bool
    """Whether nobody has confirmed a role that was guessed, or that the column can be left."""
    text: str
    """The same in a sentence."""


@dataclass(frozen=True)
class LineLeftOut:
    line: int
    why: str
    had_dlt: bool = False
    sheet: str = ""

    @property
    def place(self) -> str:
        return f"row {self.line}" + (f" of the sheet {quoted(self.sheet)}" if self.sheet else "")


@dataclass(frozen=True)
class Reading:
    columns: tuple[ColumnRead, ...]
    dlt: str
    """What counted as a DLT, in a sentence."""
    lines: int
    """The file's lines, up to the last that holds anything. Each is a patient or is left out."""
    patients: int
    left_out: tuple[LineLeftOut, ...]

    @property
    def unconfirmed(self) -> list[ColumnRead]:
        return [each for each in self.columns if each.guessed]

    def as_confirmed(self) -> Self:
        return replace(self, columns=tuple(replace(each, guessed=False) for each in self.columns))

    def sentences(self) -> list[str]:
        """The outcome, each other column that was read, and the count of the rows."""
        read = [each.text for each in self.columns if each.role not in (None, "dlt", "no_dlt")]
        names = [quoted(each.heading) for each in self.columns if not each.role]
        unread = [f"Not read: {some_of(names)}."] if names else []
        places = {each.why: each.place for each in self.left_out}
        others = listed(
            f"{places[why] if count == 1 else counted(count, 'row')} ({why})"
            for why, count in Counter(each.why for each in self.left_out).items()
        )
        total = (
            f"There {'is' if self.patients == 1 else 'are'} {counted(self.patients, 'patient')} "
            f"in {counted(self.lines, 'row')}."
        )
        return [self.dlt, *read, *unread, total + (f" Left out: {others}." if others else "")]

    def doubt_in_words(self) -> str:
        """Names the columns that nobody has confirmed."""
        doubtful, parts = self.unconfirmed, []
        if guesses := [f"{quoted(each.heading)} as {each.role}" for each in doubtful if each.role]:
            parts.append(f"it guessed {some_of(guesses)}")
        if unread := [quoted(each.heading) for each in doubtful if not each.role]:
            parts.append(f"it did not read {some_of(unread)}")
        return ", and ".join(parts)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "columns": list(map(asdict, self.columns)),
            "left_out": list(map(asdict, self.left_out)),
            "confirmed": not self.unconfirmed,
        }
