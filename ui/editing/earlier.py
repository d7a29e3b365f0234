"""A draft's earlier trials: typing and pasting them, and saying how alike the patients are."""

import math
import re
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import counted, folded, quoted
from engine.designs.catalogue import registry
from engine.study import limits
from engine.study.draft import ABSENT, Draft, is_number, value_at, with_value
from ui.editing import typed
from ui.editing.pasting import Block

Row = dict[str, Any]
LIKENESS = (
    "Almost the same",
    "Very alike",
    "Fairly alike (the usual choice)",
    "Rather different",
    "Very different",
)
"""Each step doubles the spread between trials."""
USUAL = 2
_SHARES = 1, 2 / 3, 1 / 3, 1 / 6, 1 / 12
"""What the earlier trials are worth, as shares of this one, in a design with a fixed weight."""
_HEADINGS = {
    "dlts": r"\bdlts?\b|toxicit|^events$|^y$",
    "patients": r"patient|subject|participant|treated|evaluable|\bpts\b|^n$",
    "dose": r"dose|amount|\b[mµμu]?g\b",
    "trial": r"trial|study|source|population",
}
_OUT_OF = re.compile(r"(\d+)\s*(?:/|of|out of)\s*(\d+)(?:\s*\(.*\))?")


def rows_of(draft: Draft) -> list[Row]:
    return draft.get("earlier_trials", [])


def was_given_before(draft: Draft) -> bool:
    return bool(rows_of(draft) or value_at(draft, ("questions", "given_before")))


def paths_in(draft: Draft) -> list[tuple[str | int, ...]]:
    """The keys that lead from a row to each of its cells."""
    doses = [("dose",)] if len(draft["agents"]) == 1 else [("dose", 0), ("dose", 1)]
    return [("trial",), *doses, ("patients",), ("dlts",)]


def new_row(draft: Draft, rows: list[Row]) -> Row:
    """A blank row in the same trial as the last."""
    dose = "" if len(draft["agents"]) == 1 else [0, 0]
    return {
        "trial": rows[-1].get("trial", "") if rows else "",
        "dose": dose,
        "patients": "",
        "dlts": "",
    }


def _read(draft: Draft, path: tuple[str | int, ...], text: str) -> Any:
    if path == ("trial",):
        return text
    if path[0] != "dose":
        return typed.read_whole(text)
    unit = draft["agents"][int(path[-1]) if path[1:] else 0].get("unit", "")
    if path[1:] and text.strip() in ("", "-", "–"):
        return 0
    # Another unit stays in the text, so that it is pointed out.
    bare = re.sub(
        r"(?<=[\d\s])[^\d\s.,].*",
        lambda end: (
            end[0] if folded(end[0].replace("²", "2")) != folded(unit.replace("²", "2")) else ""
        ),
        text,
    )
    return amount if is_number(amount := typed.read_number(bare)) else text


def with_cell(draft: Draft, row: int, place: int, text: str) -> list[Row]:
    rows, path = list(rows_of(draft)), paths_in(draft)[place]
    if row == len(rows):
        rows.append(new_row(draft, rows))
    return _limited(with_value(rows, (row, *path), _read(draft, path, text)))


def _limited(rows: list[Row]) -> list[Row]:
    if len(rows) > limits.MAX_EARLIER_ROWS:
        raise refusal(
            f"The limit is {limits.MAX_EARLIER_ROWS} rows. Give one for each dose of each trial."
        )
    return rows


def _headed(draft: Draft, headings: list[str]) -> list[tuple[str | int, ...] | None]:
    """The cell that each column fills. A share in per cent fills none."""
    doses, found = iter(paths_in(draft)[1:-2]), list[tuple[str | int, ...] | None]()
    names = [folded(each.get("name", "")) for each in draft["agents"]]
    for heading in map(folded, headings):
        key = next((key for key, words in _HEADINGS.items() if re.search(words, heading)), "")
        named = [
            at
            for at, name in enumerate(names)
            if name and re.search(rf"\b{re.escape(name)}\b", heading)
        ]
        if "%" in heading or re.search(r"\brate\b|\blevel\b(?!.*g\b)", heading):
            found.append(None)
        elif len(named) == 1 and key in ("", "dose"):
            found.append(paths_in(draft)[1 + named[0]])
        else:
            found.append(next(doses, None) if key == "dose" else (key,) if key else None)
    if repeated := [at for at, each in enumerate(found) if each and each in found[:at]]:
        raise refusal(
            f"Two columns could be the same thing, and one is {quoted(headings[repeated[0]])}. "
            "Copy only the trial, dose, patients and DLTs."
        )
    return found


def _unheaded(draft: Draft, block: Block, place: int | None) -> list[Any]:
    paths, width = paths_in(draft), max(map(len, block))
    if all(_OUT_OF.fullmatch(line[-1]) for line in block):
        paths = [*paths[:-2], paths[-1]]
    is_nameless = is_number(_read(draft, paths[1], block[0][0])) and width == len(paths) - 1
    first = place or int(is_nameless)
    if first + width > len(paths) or (place is None and first + width < len(paths)):
        raise refusal(
            f"That has {counted(width, 'column')}. Copy the trial, dose, patients and DLTs in that "
            "order, or copy their headings too."
        )
    return paths[first : first + width]


def pasted(draft: Draft, block: Block, cell: tuple[int, int] | None) -> list[Row]:
    """The rows after a paste: from a cell on, or else all anew. "2/6" is DLTs and patients."""
    has_headings = len(block) > 1 and not any(re.match(r"\s*\d", each) for each in block[0])
    if has_headings and len(block[0]) > 1:
        paths, block = _headed(draft, block[0]), block[1:]
    else:
        paths = _unheaded(draft, block, cell and cell[1])
    rows, first = (list(rows_of(draft)), cell[0]) if cell else ([], 0)
    lines = [
        line
        for line in block
        if not any(re.match(r"(?:sub)?totals?$|all doses$", folded(each)) for each in line)
    ]
    for at, line in enumerate(lines, first):
        if at == len(rows):
            rows.append(new_row(draft, rows))
        for path, text in zip(paths, line, strict=False):
            if path == ("dlts",) and (both := _OUT_OF.fullmatch(text)):
                rows[at] = rows[at] | {"dlts": int(both[1]), "patients": int(both[2])}
            elif path and (text or path != ("trial",)):
                rows[at] = with_value(rows[at], path, _read(draft, path, text))
    return _limited(rows)


def of_first_drug(draft: Draft, drugs: int) -> list[Row]:
    """The first drug's rows, for a study that is to have that many drugs."""
    if drugs == 2:
        return [each | {"dose": [each["dose"], 0]} for each in rows_of(draft)]
    return [each | {"dose": each["dose"][0]} for each in rows_of(draft) if not each["dose"][1]]


def borrows(entry: dict[str, Any]) -> bool:
    return entry.get("borrow") is not None or (
        entry["method"] == "iboin" and not entry.get("skeleton")
    )


def borrowing(entry: dict[str, Any]) -> dict[str, Any]:
    """A design's entry with borrowing on, if the design has it."""
    can = (
        "borrow" in registry.method(entry["method"]).Settings.model_fields
        and entry.get("estimation") != "mle"
    )
    return entry | {"borrow": entry.get("borrow") or {}} if can else entry


def _as_alike(draft: Draft, entry: dict[str, Any], likeness: int) -> dict[str, Any]:
    if not borrows(entry):
        return entry
    size: Any = entry.get("max_patients") or draft.get("max_patients")
    worth = _SHARES[likeness] * (size if is_number(size) else 1)
    spread = [0.125 * 2**likeness, 0.0625 * 2**likeness]
    if entry["method"] == "iboin":
        each = math.ceil(worth / len(draft["agents"][0]["doses"]))
        return with_value(entry, ("prior_patients",), ABSENT if likeness == USUAL else each)
    value: Any
    key, value = "heterogeneity", spread if len(draft["agents"]) == 1 else [spread, spread]
    if not entry["method"].startswith("blrm"):
        counts = [each["patients"] for each in rows_of(draft) if is_number(each["patients"])]
        key, value = "discount", float(f"{min(worth / max(sum(counts), 1), 1):.3g}")
    return entry | {
        "borrow": with_value(entry["borrow"], (key,), ABSENT if likeness == USUAL else value)
    }


def _likeness_in(draft: Draft, entry: dict[str, Any]) -> int | None:
    order = (USUAL, *range(len(LIKENESS)))
    return next((each for each in order if _as_alike(draft, entry, each) == entry), None)


def likeness_of(draft: Draft) -> int | None:
    """`None` if it was set in the design itself. A BLRM says it best, as it counts no patients."""
    entries = sorted(
        filter(borrows, draft["designs"]), key=lambda each: not each["method"].startswith("blrm")
    )
    return _likeness_in(draft, entries[0]) if entries else USUAL


def with_likeness(draft: Draft, likeness: int) -> Draft:
    return draft | {"designs": [_as_alike(draft, each, likeness) for each in draft["designs"]]}


def as_alike_as_the_rest(draft: Draft, entry: dict[str, Any]) -> dict[str, Any]:
    likeness = likeness_of(draft)
    return entry if likeness is None else _as_alike(draft, entry, likeness)


def with_rows(draft: Draft, rows: list[Row]) -> Draft:
    """A weight that came from the likeness follows the rows. With none, nothing borrows."""
    edited, likeness = with_value(draft, ("earlier_trials",), rows or ABSENT), likeness_of(draft)

    def followed(entry: dict[str, Any]) -> dict[str, Any]:
        if not rows:
            return with_value(entry, ("borrow",), ABSENT)
        if likeness is None or _as_alike(draft, entry, likeness) != entry:
            return entry
        return _as_alike(edited, entry, likeness)

    return edited | {"designs": list(map(followed, draft["designs"]))}
