"""The design that a trial and its protocol follow."""

from engine.study.choice import chosen_among
from engine.study.draft import ABSENT, Draft, value_at, with_value
from ui.editing.designs import names_in


def with_design_chosen(draft: Draft, name: str) -> Draft:
    """The protocol and the trial follow one design."""
    draft = with_value(draft, ("protocol_design",), name)
    has_begun = value_at(draft, ("trial", "design")) or value_at(draft, ("trial", "patients"))
    return with_value(draft, ("trial", "design"), name) if has_begun else draft


def chosen_in(draft: Draft) -> str | None:
    """The name of the protocol's design, once there is one."""
    trial = draft.get("trial", {})
    stated = draft.get("protocol_design") or trial.get("design")
    return chosen_among(names_in(draft), stated, has_patients=bool(trial.get("patients")))


def followed_name(draft: Draft) -> str:
    """The name of the design that a trial with patients follows."""
    names, name = names_in(draft), value_at(draft, ("trial", "design"))
    return name if name in names else names[0]


def with_names_followed(before: Draft, after: Draft) -> Draft:
    """The trial and the protocol name their design, and must keep to it when names change."""
    old, new = names_in(before), names_in(after)
    for path in (("trial", "design"), ("protocol_design",)) if old != new else ():
        if (name := value_at(before, path)) not in old or value_at(after, path) != name:
            continue
        places = [at for at, each in enumerate(old) if each == name]
        at = next((each for each in places if new[each : each + 1] != [name]), places[0])
        entry, entries = before["designs"][at], after["designs"]
        if len(old) != len(new) or entries[at]["method"] != entry["method"]:
            at = entries.index(entry) if entry in entries else -1
        after = with_value(after, path, new[at] if at >= 0 and new[at].strip() else ABSENT)
    return after
