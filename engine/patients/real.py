"""The patients of a real trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from engine.common.problems import refusal
from engine.common.wording import listed, quoted
from engine.patients.reading import Reading
from engine.study.model import Study
from engine.study.step_up import StepsGiven


@dataclass(frozen=True, kw_only=True)
class Patient:
    """One row of a patient list. `level` counts from 1, and is 0 for a drug that was not given."""

    level: int | tuple[int, int]
    dlt: bool
    followup: float | None = None
    """Days observed so far. `None` means that every window is complete."""
    backfill: bool = False
    response: bool | None = None
    auc: float | None = None
    covariates: Mapping[str, str] = field(default_factory=dict)
    """The name of the patient's level of each characteristic."""
    row: int | None = None
    """The row of the file that it came from, for messages."""
    name: str = ""
    evaluable: bool = True
    """If not, the patient is left out, and does not count towards the trial's size."""
    watched: float | None = None
    """Days since the first dose, where `followup` is the day of a DLT or of leaving."""
    second_stage: bool = False
    """Read only by a design that has a second stage."""
    grade: int | None = None
    """The worst treatment-related grade in the cycles that are watched, from 0 to 5."""
    event: str = ""
    left: bool = False
    """Whether they left the trial after `followup` days, with no DLT."""
    why: str = ""
    """Why they left, or are not evaluable."""
    first_dose: date | None = None
    protocol_version: str | None = None
    """For a dose that has since been removed: a version that had it, whose level `level` is."""
    arm: str = ""
    """The name of their arm, in a study that has arms. `level` then counts along that arm."""
    expansion: str = ""
    """The name of their cohort, in a second stage that has several."""
    later_levels: tuple[int, ...] = ()
    """The levels of cycles 2, 3 and so on. The last goes on."""
    later_versions: tuple[str | None, ...] = ()
    """The `protocol_version` of each of those, if any has one."""
    dlt_date: date | None = None
    late_dlt: bool = False
    """Set, in place of `dlt`, once a DLT is found to have come after the first cycle."""
    step_up_dlt: bool = False
    """Set once their DLT is found to have come before the first full dose."""
    former_steps: StepsGiven | None = None
    """Set once they are found to have begun before an amendment to their level's step-up doses."""
    left_later: bool = False
    """Set, in place of `left`, once they are found to have left after the first cycle."""

    @property
    def had_any_dlt(self) -> bool:
        """In any cycle. `followup` is then its day."""
        return self.dlt or self.late_dlt

    @property
    def had_one_drug(self) -> bool:
        """Whether they had only one of a study's two drugs."""
        return np.ndim(self.level) == 1 and 0 in np.asarray(self.level)

    def days(self, uses_response: bool) -> float:
        is_dated = uses_response and self.watched is not None and not self.left
        days = self.watched if is_dated else self.followup
        return np.inf if days is None else days


@dataclass(frozen=True)
class PatientList:
    patients: tuple[Patient, ...]
    warnings: tuple[str, ...] = ()
    as_of: date | None = None
    """The day up to which follow-up was counted, if any came from dates."""
    reading: Reading | None = None
    """How it was read, if it came from a file."""


def place_of(patients: Sequence[Patient], position: int) -> str:
    row, name = patients[position].row, patients[position].name
    return f"patient {quoted(name)[1:-1] or position + 1}" + (
        "" if row is None else f" (row {row})"
    )


def levels_of(study: Study, named: Mapping[str, str]) -> list[int | None]:
    """A patient's level of each covariate, where it is given. Letter case does not matter."""
    known = {each.name: each for each in study.covariates}
    levels: dict[str, int] = {}
    for given_name, given_level in named.items():
        if (at := _position(given_name, list(known))) is None:
            choices = f"Use {listed(map(quoted, known), 'or')}." if known else "It has none."
            raise refusal(f"The study has no characteristic {quoted(given_name)}. {choices}")
        covariate = study.covariates[at]
        if (level := _position(given_level, covariate.levels)) is None:
            choices = listed(map(quoted, covariate.levels), "or")
            raise refusal(
                f"{quoted(given_level)} is not one of its levels. Use {choices}.", covariate.name
            )
        levels[covariate.name] = level
    return [levels.get(name) for name in known]


def _position(name: str, names: Sequence[str]) -> int | None:
    if name in names:
        return names.index(name)
    alike = [
        at
        for at, each in enumerate(names)
        if each.strip().casefold() == str(name).strip().casefold()
    ]
    return alike[0] if len(alike) == 1 else None
