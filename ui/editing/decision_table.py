"""Reads a protocol's decision table from the cells that Word puts on the clipboard.

It may have a row or a column for each number of patients, or be a grid of E, S, D and DU.
"""

import re
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import counted, folded, quoted
from engine.study.decision_table import MOVES
from engine.study.limits import MAX_PATIENTS
from ui.editing.pasting import Block

Rows = dict[int, dict[str, int | None]]
"""The count of DLTs for each move, by the number of patients."""
_HEADINGS = {
    "eliminate": r"eliminat|clos|exclud|unaccept|\bdu\b",
    "deescalate": r"de.?escalat|go down|decreas|reduc|^d$",
    "escalate": r"escalat|go up|increas|^e$",
    "stay": r"stay|remain|retain|same|stop|^s$",
    "patients": r"patient|subject|participant|treated|evaluable|^n$",
}
_LETTERS = {"e": 0, "s": 1, "d": 2, "du": 3, "dud": 3, "u": 3}
_NO_ENTRY = re.compile(r"n/?a|n\.a\.|none|never|[-–—−]*")
_COUNT = re.compile(
    r"(?P<sign>[<>≤≥]=?)? ?(?P<first>\d{1,4})(?: ?(?:to|[-–—]) ?(?P<last>\d{1,4}))?"
    r"(?: ?(?P<rest>\+|or more|or fewer|or less))?",
    re.ASCII,
)
_UNREAD = (
    "These cells cannot be read as a decision table. Copy it with its headings, such as Patients, "
    "Escalate, De-escalate and Eliminate."
)


@dataclass(frozen=True)
class Pasted:
    table: dict[str, list[Any]]
    notice: str


def _turned(block: Block) -> Block:
    return [list(each) for each in zip_longest(*block, fillvalue="")]


def _role(heading: str) -> str:
    return next((key for key, words in _HEADINGS.items() if re.search(words, folded(heading))), "")


def _count(cell: str, heading: str, move: str, patients: int) -> int | None:
    """The most DLTs that go up, or the fewest for another move."""
    text, is_most = " ".join(cell.lower().split()), move == "escalate"
    if _NO_ENTRY.fullmatch(text):
        return None
    found = _COUNT.fullmatch(text)
    sign = found and (found["sign"] or "".join(re.findall("[<>≤≥]=?", heading)[-1:]))
    wrong = (">", "≥", "+", "or more") if is_most else ("<", "≤", "or fewer", "or less")
    if not found or any(each and each.startswith(wrong) for each in (sign, found["rest"])):
        raise refusal(
            f"{quoted(cell)}, under {quoted(heading)} for {counted(patients, 'patient')}, is not "
            f"the {'most' if is_most else 'fewest'} DLTs for that move. Correct it."
        )
    count = int(found["last"] or found["first"]) if is_most else int(found["first"])
    count += {"<": -1, ">": 1}.get(sign or "", 0)
    return count if count >= 0 else None


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch(r"\d{1,4}", text, re.ASCII))


def _listed(block: Block) -> Rows:
    """From a row of headings, and below it a row for each number of patients."""
    for top, headings in enumerate(block):
        roles = list(map(_role, headings))
        if not {"patients", "escalate", "deescalate"} <= set(roles):
            continue
        found: Rows = {}
        for line in block[top + 1 :]:
            cells = dict(
                reversed(list(zip(roles, zip_longest(line, headings, fillvalue=""), strict=False)))
            )
            if not _is_whole(size := cells["patients"][0]):
                if any(map(_is_whole, line)):
                    raise refusal(f"{quoted(size)} is not a number of patients. Correct it.")
                continue
            if int(size) in found:
                raise refusal(f"The table has {counted(int(size), 'patient')} twice. Keep one.")
            found[int(size)] = {
                move: _count(*cells[move], move, int(size)) if move in cells else None
                for move in MOVES
            }
        return found
    return {}


def _lettered(block: Block) -> Rows:
    """From a grid with patients across and DLTs down. Only the DLTs begin at 0."""
    lines = []
    for line in block:
        first = next((at for at, cell in enumerate(line) if _is_whole(cell)), len(line))
        if any(cell.lower() in _LETTERS for cell in line[first + 1 :]):
            lines.append((int(line[first]), line[first + 1 :]))
    above = (line for line in block if not any(cell.lower() in _LETTERS for cell in line))
    sizes = max(
        ([int(cell) for cell in line if _is_whole(cell)] for line in above), key=len, default=[]
    )
    if not lines or lines[0][0] != 0 or not sizes or 0 in sizes:
        return {}
    found: Rows = {}
    for at, size in enumerate(sizes):
        cells = {
            dlts: line[at].lower()
            for dlts, line in lines
            if dlts <= size and line[at:] and line[at]
        }
        moves = {dlts: _LETTERS.get(cell, -1) for dlts, cell in sorted(cells.items())}
        if -1 in moves.values() or list(moves.values()) != sorted(moves.values()):
            raise refusal(
                f"For {counted(size, 'patient')}, the moves must run from E through S and D to DU "
                "as the DLTs rise. Correct them, and paste again."
            )
        found[size] = {
            "escalate": max((dlts for dlts, move in moves.items() if move == 0), default=None),
            "deescalate": min((dlts for dlts, move in moves.items() if move >= 2), default=None),
            "eliminate": min((dlts for dlts, move in moves.items() if move == 3), default=None),
        }
    return found


def _between(rows: Rows, size: int, move: str) -> int | None:
    """An entry for a size that the table lacks, which is no bolder than its neighbours demand."""
    larger = min(each for each in rows if each > size)
    smaller = max((each for each in rows if each < size), default=0)
    before, after = rows[smaller][move] if smaller else None, rows[larger][move]
    if before is None:
        return None if move == "escalate" or after is None or after > size else after
    return before if after is None else max(min(before, after), after - (larger - size))


def pasted_table(block: Block) -> Pasted:
    readings = (read(each) for read in (_listed, _lettered) for each in (block, _turned(block)))
    if not (rows := next(filter(None, readings), None)):
        raise refusal(_UNREAD)
    if not 0 < min(rows) <= max(rows) <= MAX_PATIENTS:
        raise refusal(
            f"A table is for 1 to {MAX_PATIENTS:,} patients. Check its numbers of patients."
        )
    for entries in rows.values():
        if entries["deescalate"] is None:
            entries["deescalate"] = entries["eliminate"]
    sizes = range(1, max(rows) + 1)
    table = {
        move: [rows[size][move] if size in rows else _between(rows, size, move) for size in sizes]
        for move in MOVES
    }
    notice = f"The table was read for up to {counted(max(rows), 'patient')}."
    if added := [size for size in sizes if size not in rows]:
        notice += (
            f" It lacked {counted(len(added), 'row')}, such as that for "
            f"{counted(added[-1], 'patient')}. Each was filled in cautiously from its neighbours, "
            "so check it."
        )
    return Pasted(table, notice)


def with_entry(table: dict[str, Any], row: int, move: str, value: Any) -> dict[str, list[Any]]:
    """The table with one entry changed. Empty rows at its end are dropped."""
    lines = [list(each) for each in zip(*(table[key] for key in MOVES), strict=True)]
    lines += [[None] * len(MOVES) for _ in range(row + 1 - len(lines))]
    lines[row][MOVES.index(move)] = value
    while len(lines) > 1 and lines[-1] == [None] * len(MOVES):
        lines.pop()
    return {key: [line[at] for line in lines] for at, key in enumerate(MOVES)}
