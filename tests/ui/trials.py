"""Short ways to put a running trial in the window."""

from tests.support import data_of, patients_of


def with_patients(outcomes="NNN", **changes):
    """In the notation of `patients_of`. With no level, it is the first."""
    rows = patients_of(outcomes if outcomes[:1].isdigit() else f"1{outcomes}")
    patients = [
        {"id": str(at), "dose": [10 * each.level], "dlt": None if each.followup else each.dlt}
        | ({"followup": each.followup} if each.followup else {})
        | ({"backfill": True} if each.backfill else {})
        for at, each in enumerate(rows, 1)
    ]
    return data_of(trial={"patients": patients}, **changes)


def advice_on(user):
    panel = user.go_to("Run the trial").today.advice
    user.qtbot.waitUntil(lambda: "Working" not in panel.headline.text(), timeout=60_000)
    return panel


def kinds_in(user):
    return [each.kind for each in user.document.study.trial.log]


def decide(user, choice, note=""):
    card = advice_on(user).decision
    user.pick(card.choice, choice)
    user.type_in(card.note, note)
    user.click(card.record)
    return advice_on(user)
