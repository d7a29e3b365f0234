"""Whether a list makes plain how long each patient has been watched."""

from collections.abc import Sequence
from datetime import date

from engine.common.wording import counted, quoted
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import Doubt, about_rows, assigning, rows_in_words
from engine.files.lists.records import Entry
from engine.files.lists.roles import IGNORE


def settle_times(entries: Sequence[Entry], guess: Guess) -> None:
    _doubt_undated(entries, guess)
    _doubt_days(entries, guess)
    untimed = [
        each for each in entries if each.fields["dlt"] is None and each.counts and not each.is_timed
    ]
    # A design that waits gives the same dose however long they have been watched.
    if untimed and not guess.needs.uses_pending:
        _restart(untimed, guess)


def _restart(entries: Sequence[Entry], guess: Guess) -> None:
    for each in entries:
        each.fields |= {"dlt": None, "followup": 0}
    rows = rows_in_words([each.row for each in entries])
    guess.findings.notes.append(f"Pending with no date, and so taken to be on day 0: {rows}.")


def _elapsed(entry: Entry, guess: Guess) -> int | None:
    day = entry.fields.get("start_date")
    return (guess.needs.as_of - date.fromisoformat(day)).days if day else None


def _doubt_undated(entries: Sequence[Entry], guess: Guess) -> None:
    """Rows are in order of enrolment, so all above one whose window has ended are complete."""
    if not any("start_date" in each.fields or each.has_unread_date for each in entries):
        if entries and not guess.holder("followup"):
            guess.findings.notes += [
                f"{quoted(each.name)} has no dates, so each outcome was taken to be final."
                for each in guess.holder("start_date")
            ]
        return
    study = guess.needs.study
    known = {each.id for each in study.trial.patients if each.dlt is False and not each.start_date}
    undated: list[Entry] = []
    for each in entries:
        if (_elapsed(each, guess) or 0) >= study.timing.dlt_window:
            undated.clear()
        elif each.fields["dlt"] is False and each.counts and not each.is_timed:
            undated += [each] * (each.fields.get("id") not in known)
    answer, rows = guess.answers.rows.get("undated"), [each.row for each in undated]
    if undated and answer == "pending":
        _restart(undated, guess)
    elif undated and answer:
        guess.findings.notes.append(f"Taken to be complete, with no date: {rows_in_words(rows)}.")
    elif undated:
        text = "There is no date of first dose in {}. Has their DLT window ended?"
        guess.findings.doubts.append(about_rows("undated", rows, text, "pending"))


def _doubt_days(entries: Sequence[Entry], guess: Guess) -> None:
    """Nobody has been watched for longer than since their first dose, which some call day 1."""
    window = guess.needs.study.timing.dlt_window
    for each in entries:
        days, elapsed = each.fields.get("followup"), _elapsed(each, guess)
        if days is None or elapsed is None or not 0 <= elapsed < min(days, guess.needs.horizon):
            continue
        if each.fields.get("dlt") or (days <= elapsed + 1 and days != window):
            continue
        for typed in guess.holder("followup"):
            dated = guess.holder("start_date")[0]
            by_dates = assigning("Go by the dates", {typed.name: IGNORE})
            text = (
                f"{quoted(typed.name)} gives {counted(days, 'day')} in row {each.row}, but "
                f"{quoted(dated.name)} was only {counted(elapsed, 'day')} before "
                f"{guess.needs.as_of}. Which is right?"
            )
            options = [by_dates, assigning("Go by the days", {dated.name: IGNORE})]
            guess.findings.doubts.append(Doubt(text, options, [by_dates], rows=[each.row]))
            return
