"""Which of a study's designs the user has put in the protocol."""

from collections.abc import Sequence

from engine.study.model import Study


def chosen_among(names: Sequence[str], stated: str | None, *, has_patients: bool) -> str | None:
    """The design that is stated, or else the only one, or the first in a trial under way."""
    if stated in names:
        return stated
    return names[0] if len(names) == 1 or has_patients else None


def chosen_design(study: Study, names: Sequence[str]) -> str | None:
    stated = study.protocol_design or study.trial.design
    return chosen_among(names, stated, has_patients=bool(study.trial.patients))
