"""The trial's log. Entries are only ever added, and each is signed and chained as it goes in."""

from datetime import datetime
from itertools import takewhile
from typing import Any

from engine.conduct.seal import head_of, link, outside_edits, seal_of, unnoted
from engine.study.draft import Draft, value_at, with_value

Entry = dict[str, Any]
_LONGEST_ENTRY = 4_000


def log_of(draft: Draft) -> list[Entry]:
    return value_at(draft, ("trial", "log"), [])


def with_entries(draft: Draft, entries: list[Entry]) -> Draft:
    return with_value(draft, ("trial", "log"), [*log_of(draft), *entries]) if entries else draft


def entry(kind: str, text: str, **more: Any) -> Entry:
    """An empty `reason` marks an entry that may not go in until it has one."""
    time = datetime.now().astimezone().isoformat(timespec="seconds")
    return {"time": time, "kind": kind, "text": text[:_LONGEST_ENTRY], **more}


def logged(draft: Draft, kind: str, text: str, **more: Any) -> Draft:
    return with_entries(draft, [entry(kind, text, **more)])


def _is_unexplained(each: Entry) -> bool:
    return each.get("reason") == "" and "hash" not in each


def unexplained(before: Draft, after: Draft) -> list[str]:
    """The text of each new entry that needs a reason."""
    return [each["text"] for each in log_of(after)[len(log_of(before)) :] if _is_unexplained(each)]


def with_reason(before: Draft, after: Draft, reason: str) -> Draft:
    new = log_of(after)[len(log_of(before)) :]
    explained = [each | {"reason": reason} if _is_unexplained(each) else each for each in new]
    return with_value(after, ("trial", "log"), [*log_of(before), *explained])


def sealed(before: Draft, after: Draft, author: str) -> Draft:
    """The draft with each new entry signed and chained, and the seal brought up to date."""
    pairs = zip(log_of(before), log_of(after), strict=False)
    log = [old for old, _ in takewhile(lambda pair: pair[0] == pair[1], pairs)]
    new = log_of(after)[len(log) :]
    if not new and value_at(after, ("trial", "seal")) is None:
        return after
    head = head_of(log)
    for each in new:
        signed = {"author": author} | each
        log.append(signed | {"hash": (head := link(head, signed))})
    if new:
        after = with_value(after, ("trial", "log"), log)
    return with_value(after, ("trial", "seal"), seal_of(after))


def with_outside_edits_noted(draft: Draft) -> tuple[Draft, list[str]]:
    """The note goes in at once, or the next edit would seal the record as if all were well."""
    if not (edits := unnoted(outside_edits(draft), log_of(draft))):
        return draft, []
    noted = logged(draft, "notice", f"Changed outside Dosecraft. {' '.join(edits)}")
    return sealed(draft, noted, "Dosecraft"), edits
