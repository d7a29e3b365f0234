"""What the reader may have to ask, and the answers."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from engine.common.problems import KeyPath, Problem, refusal
from engine.common.wording import listed, quoted, some_of, uncapitalised
from engine.files.lists.roles import column_key, short_name
from engine.study.record import ListAnswers

ROW_ANSWERS = {
    "struck": {"keep": "Read them", "skip": "Leave them out"},
    "hidden": {"keep": "Read them", "skip": "Leave them out"},
    "unnamed": {"keep": "They are patients", "skip": "Leave them out"},
    "undosed": {"above": "Use the dose above", "skip": "They were not treated"},
    "undated": {"complete": "Their window is complete", "pending": "They are still being watched"},
    "blank": {"pending": "They are pending"},
    "unticked": {"no": "A blank means no", "yes": "A blank means yes"},
    "unflagged": {"no": "A blank means no DLT"},
    "errors": {"blank": "Read them as blank"},
}
"""The answers for each kind of doubtful row, with their words."""
LASTING_ROWS = ("struck", "hidden", "undosed", "blank", "unticked", "unflagged")
"""The kinds of row that are a site's habits. Answers about certain patients are not saved."""
EVERY_OTHER = "*"


def joined(first: ListAnswers, second: ListAnswers) -> ListAnswers:
    """The second's stand where both have one."""
    renewed = set(map(column_key, second.columns))
    columns = {
        name: each for name, each in first.columns.items() if column_key(name) not in renewed
    }
    return ListAnswers.model_construct(
        columns=columns | second.columns,
        sheets=first.sheets | second.sheets,
        dates=second.dates or first.dates,
        rows=first.rows | second.rows,
        confirmed=first.confirmed | second.confirmed,
    )


def reading_only(names: Collection[str], sheets: Sequence[str]) -> ListAnswers:
    return ListAnswers(sheets={each: "read" if each in names else "skip" for each in sheets})


def check_row_answers(rows: Mapping[str, str]) -> None:
    for kind, answer in rows.items():
        if answer not in ROW_ANSWERS.get(kind, ()):
            known = (f"{key}={each}" for key, answers in ROW_ANSWERS.items() for each in answers)
            raise refusal(f"{quoted(f'{kind}={answer}')} is no answer. Use {listed(known, 'or')}.")


@dataclass(frozen=True)
class Option:
    words: str
    answers: ListAnswers

    def flags(self) -> Iterator[str]:
        given = self.answers
        yield from (f'--column "{name}={short_name(role)}"' for name, role in given.columns.items())
        yield from (f'--sheet "{name}"' for name, each in given.sheets.items() if each == "read")
        yield from (f"--rows {kind}={each}" for kind, each in given.rows.items())
        yield from [f"--dates {given.dates}"] * bool(given.dates)

    def keyword(self) -> str:
        """The same, for a script that passes a DataFrame."""
        given = self.answers
        if given.dates:
            return f"day_first={given.dates == 'day-first'}"
        name, value = ("columns", given.columns) if given.columns else ("rows", given.rows)
        return f"{name}={json.dumps(value, ensure_ascii=False)}"


def assigning(words: str, roles: Mapping[str, str]) -> Option:
    """`roles` are by the names of their columns."""
    return Option(words, ListAnswers(columns=dict(roles)))


@dataclass(frozen=True)
class Doubt:
    """Something that could be read in another way. It is asked about only if that matters."""

    text: str
    options: Sequence[Option]
    rivals: Sequence[Option] | None = None
    """The other plausible readings, to try. `None` if no reading can be assumed."""
    note: str = ""
    """Said in its place, if every reading gives the same advice."""
    path: KeyPath = ()
    rows: Sequence[int] = ()

    def as_problem(self, *, is_for_frame: bool) -> Problem:
        ways = listed(
            (
                f"{each.keyword() if is_for_frame else ' '.join(each.flags())} "
                f"({uncapitalised(each.words)})"
                for each in self.options
            ),
            "or",
        )
        hint = f"Call load_patients with {ways}." if is_for_frame else f"Answer with {ways}."
        return Problem(self.path, self.text, hint)


def rows_in_words(rows: Sequence[int]) -> str:
    """
    >>> rows_in_words([4]), rows_in_words([4, 6])
    ('row 4', 'row 4 and row 6')
    """
    return some_of((f"row {each}" for each in rows), 5)


def about_rows(
    kind: str, rows: Sequence[int], text: str, rival: str | None = None, note: str = ""
) -> Doubt:
    """A doubt about some rows. In `text` and `note`, {} stands for the rows."""
    options = {
        key: Option(words, ListAnswers(rows={kind: key}))
        for key, words in ROW_ANSWERS[kind].items()
    }
    text, note = (each.replace("{}", rows_in_words(rows), 1) for each in (text, note))
    return Doubt(text, list(options.values()), [options[rival]] if rival else None, note, rows=rows)
