"""The next step in each arm of a real trial, from all of today's data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.problems import InputError, refusal
from engine.common.wording import quoted
from engine.conduct.advice import Advice, Consultation, about_the_record, consult, trial_design
from engine.conduct.alerts import Alert
from engine.conduct.as_trial import trial_of
from engine.conduct.awaiting import supposed
from engine.conduct.roster import Roster
from engine.conduct.table import recorded_patients
from engine.conduct.treated import treated
from engine.conduct.trial_status import TrialStatus, status_of
from engine.designs.catalogue.arm_studies import arm_studies
from engine.designs.core.decisions import Stop
from engine.designs.design import Design
from engine.patients.reading import Reading
from engine.patients.real import Patient, PatientList, place_of
from engine.study.arms import Standing, leaders_first, no_such_arm, position_of
from engine.study.lattice import reached
from engine.study.model import Study


@dataclass(frozen=True)
class ArmsAdvice:
    """The advice for a study with arms. `arms` has each arm's, by its name."""

    design: str
    arms: dict[str, Advice]
    open: dict[str, bool]
    """Whether each arm has opened, or may take its first patient today."""
    stop: bool
    """Whether every arm has ended."""
    alerts: list[Alert]
    """Those of every arm, each with its arm's name."""
    warnings: list[str]
    reading: Reading | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "alerts": list(map(asdict, self.alerts)),
            "design": self.design,
            "stop": self.stop,
            "arms": [
                {"name": name, "open": self.open[name]} | each.to_json()
                for name, each in self.arms.items()
            ],
            "warnings": self.warnings,
            "reading": self.reading and self.reading.to_json(),
        }


def is_open(consulted: Consultation) -> bool:
    return bool(consulted.patients) or not consulted.step.is_idle


@dataclass(frozen=True)
class ArmsConsultation:
    study: Study
    listed: PatientList
    arms: tuple[Consultation, ...]
    trials: tuple[tuple[Study, PatientList], ...]
    """What each arm was consulted with. Its study knows how all arms stand today."""

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.study.arms]

    def _of_all(self, found: Sequence[Sequence[Any]]) -> list[tuple[str, Any]]:
        """Each arm's items with its name before them. One that all arms have comes once."""
        shared = [each for each in found[0] if all(each in own for own in found)]
        return [("", each) for each in shared] + [
            (f"{name}: ", each)
            for name, own in zip(self.names, found, strict=True)
            for each in own
            if each not in shared
        ]

    @cached_property
    def advice(self) -> ArmsAdvice:
        given = dict(zip(self.names, (each.advice_in_force for each in self.arms), strict=True))
        alerts = self._of_all([each.alerts for each in given.values()])
        warnings = self._of_all([each.warnings for each in given.values()])
        return ArmsAdvice(
            self.arms[0].advice.design,
            given,
            dict(zip(self.names, map(is_open, self.arms), strict=True)),
            all(each.stop for each in given.values()),
            [replace(each, text=lead + each.text) for lead, each in alerts],
            [lead + each for lead, each in warnings],
            self.listed.reading,
        )


def by_arm(study: Study, listed: PatientList) -> list[PatientList]:
    """A patient with no ID goes by their place in the whole list."""
    names, rows = [each.name for each in study.arms], listed.patients
    found: list[list[Patient]] = [[] for _ in names]
    for at, each in enumerate(rows):
        if (position := position_of(each.arm, names)) is None:
            raise refusal(no_such_arm(each.arm, names), place_of(rows, at), "arm")
        found[position].append(replace(each, name=each.name or str(at + 1)))
    return [replace(listed, patients=tuple(each)) for each in found]


def _design_of(arm: Study, name: str | None) -> Design:
    """`arm` has any removed doses that patients had put back among its own."""
    try:
        return trial_design(arm, name)
    except InputError as error:
        if not (arm.within and arm.removed_doses and error.problems[0].path[-1] == "method"):
            raise
        raise refusal(
            f"Patients of the arm {quoted(arm.within.arm.name)} had doses that do not lie on one "
            "ladder with its new ones. Keep that arm's doses, record a stop in it, and add an arm "
            "with the new doses."
        ) from None


def check_against_patients(study: Study) -> None:
    """Refuses an amendment after which an arm could get no advice, whatever its outcomes."""
    try:
        lists = by_arm(study, recorded_patients(study)) if study.arms else []
    except InputError:
        return
    for each in zip(arm_studies(study), lists, strict=True):
        _design_of(treated(*each)[0], None)


class _Today:
    """Works out how the arms stand: first their counts, and then what follows in each."""

    def __init__(self, study: Study, lists: Sequence[PatientList], name: str | None) -> None:
        self._studies, self._arms = arm_studies(study), study.arms
        self._treated = [treated(*each) for each in zip(self._studies, lists, strict=True)]
        self._designs = [_design_of(own, name) for own, _ in self._treated]
        columns = len(self._place(0).arm_of)
        self._counts, self._closed = np.zeros((3, columns), int), np.zeros(columns, bool)
        self._has_ended, self._has_selected = np.zeros((2, len(lists)), bool)
        for at, ((own, listed), design) in enumerate(
            zip(self._treated, self._designs, strict=True)
        ):
            trial = trial_of(own, Roster.of(own, listed, design).rows)
            counts = trial.patients[0], trial.dlts[0], trial.watched_by_dose()[0]
            self._counts[:, self._place(at).columns] = counts

    def _place(self, position: int) -> Any:
        return self._designs[position].plan.arm

    def _knowing(self, study: Study) -> Study:
        tables = *self._counts, self._closed, self._has_ended, self._has_selected
        standing = Standing(
            **dict(zip(Standing.model_fields, (e.tolist() for e in tables), strict=True))
        )
        assert study.within is not None
        return study.model_copy(
            update={"within": study.within.model_copy(update={"standing": standing})}
        )

    def _status(self, position: int) -> TrialStatus:
        (study, listed), design = self._treated[position], self._designs[position]
        roster = Roster.of(self._knowing(study), listed, design)
        return status_of(design, roster, {}, closes_cohort=False)

    def _take_in(self, position: int, status: TrialStatus) -> None:
        design, trial = self._designs[position], status.data.trial
        is_unsafe = status.escalation.decision.stop[0] == Stop.TOO_TOXIC
        is_over = bool(status.step.decision.stop[0] or status.step.is_after_escalation)
        is_watching = bool(trial.awaited(has_backfill=False)[0])
        has_ended = is_over and (is_unsafe or not is_watching)
        self._has_ended[position] = has_ended
        self._has_selected[position] = has_ended and _has_a_dose(status)
        self._closed[self._place(position).columns] = is_unsafe | _closed(design, status)

    def studies(self) -> list[Study]:
        order, statuses = leaders_first(self._arms), dict[int, TrialStatus]()
        is_needed = any(each.gate for each in self._designs)
        # An arm that a model keeps shut can wait on any other, so a second round may end it.
        for _ in range(len(order) * is_needed):
            before = self._has_ended.copy()
            for position in order:
                if position not in statuses or statuses[position].step.is_gated:
                    statuses[position] = self._status(position)
                    self._take_in(position, statuses[position])
            if (before == self._has_ended).all():
                break
        if statuses and all(
            each.step.is_gated or each.step.decision.stop[0] for each in statuses.values()
        ):
            # Arms that only wait for each other would wait for ever.
            self._has_ended |= not self._counts[2].any()
        return list(map(self._knowing, self._studies))


def _has_a_dose(status: TrialStatus) -> bool:
    """A team that closes an arm says itself whether it has one."""
    if (entry := status.step.decided) and entry.action == "finish":
        return bool(entry.dose or entry.phase_two)
    return bool(status.data.rows) and bool(status.conclusion.doses.any())


def _closed(design: Design, status: TrialStatus) -> Any:
    closed = design.propose(status.data.trial).too_toxic
    if looks := status.looks:
        closed = closed | looks.closed | reached(looks.arms.toxic, design.order.at_or_above)
    return closed[0]


def consult_arms(
    study: Study,
    patients: PatientList | Sequence[Patient],
    name: str | None,
    *,
    close_cohort: bool = False,
    suppose: Mapping[str, str] | None = None,
) -> ArmsConsultation:
    if close_cohort:
        raise refusal("With several arms, close a cohort in the window, which records its arm.")
    listed = patients if isinstance(patients, PatientList) else PatientList(tuple(patients))
    listed = supposed(study, listed, suppose or {})
    lists = by_arm(study, listed)
    trials = tuple(zip(_Today(study, lists, name).studies(), lists, strict=True))
    alerts, warnings = about_the_record(study)
    arms = []
    for each in trials:
        own = consult(*each, name, {})
        advice = replace(
            own.advice,
            alerts=[*alerts, *own.advice.alerts],
            warnings=[*own.advice.warnings, *warnings],
        )
        arms.append(replace(own, advice=advice))
    return ArmsConsultation(study, listed, tuple(arms), trials)


def advise(
    study: Study,
    patients: PatientList | Sequence[Patient],
    *,
    design: str | None = None,
    next_patient: Mapping[str, str] | None = None,
    close_cohort: bool = False,
    suppose: Mapping[str, str] | None = None,
) -> Advice | ArmsAdvice:
    """What the trial does next, given the patients so far in order of enrolment.

    `patients` may be a pandas DataFrame, which is read as a file would be.
    `design` is a design's name. Without it the trial's own is used, or else the study's first.
    `next_patient` gives that patient's level of each characteristic, for a design that uses them.
    `close_cohort` declares the last cohort complete as it is. Decisions in the study's log hold.
    `suppose` asks "what if": it gives "dlt", "no-dlt" or "not-evaluable" for some patients' IDs.
    """
    traits = next_patient or {}
    if study.arms:
        return consult_arms(
            study, patients, design, close_cohort=close_cohort, suppose=suppose
        ).advice
    consulted = consult(study, patients, design, traits, close_cohort=close_cohort, suppose=suppose)
    return consulted.advice_in_force
