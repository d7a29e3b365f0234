"""Other outcomes, priors and designs beside a trial's advice. None of them changes the trial."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.cancelling import Cancelled, CancelledError, never
from engine.common.problems import InputError
from engine.common.wording import capitalised, listed
from engine.conduct.advice import Consultation, consult
from engine.conduct.awaiting import OUTCOMES
from engine.designs.catalogue.building import build_designs, design_names_of
from engine.designs.catalogue.parsing import parse_study
from engine.designs.design import Design
from engine.patients.real import PatientList
from engine.posterior.curves import expit, logit
from engine.study.declared import Kind
from engine.study.draft import unused_name
from engine.study.model import Study
from engine.study.validation import study_data

_SHIFT = float(np.log(2))
_MOST_PENDING = 6
_STANDARD: dict[int, tuple[dict[str, Any], ...]] = {
    1: ({"method": "boin"}, {"method": "crm", "eliminate_above": 0.9}, {"method": "keyboard"}),
    2: (
        {"method": "boin_combination"},
        {"method": "pocrm", "estimation": "bayes"},
        {"method": "pipe"},
    ),
}
"""The designs to compare with, by the number of drugs, where a study has too few of its own."""


@dataclass(frozen=True)
class Answer:
    question: str
    consulted: Consultation | None
    refusal: str = ""
    """Why there is no answer."""


@dataclass(frozen=True)
class WhatIf:
    """`study` and `patients` are as they were given to `consult` for `today`."""

    study: Study
    patients: PatientList
    today: Consultation
    next_patient: Mapping[str, str]
    cancelled: Cancelled = never

    def _answer(
        self, question: str, study: Study, name: str, outcomes: Mapping[str, str]
    ) -> Answer:
        if self.cancelled():
            raise CancelledError
        try:
            found = consult(study, self.patients, name, self.next_patient, suppose=outcomes)
        except InputError as error:
            return Answer(question, None, error.problems[0].message)
        return Answer(question, found)

    def supposing(self, outcomes: Mapping[str, str], question: str = "") -> Answer:
        said = listed(f"patient {name} {OUTCOMES[each]}" for name, each in outcomes.items())
        return self._answer(
            question or capitalised(said), self.study, self.today.advice.design, outcomes
        )

    @property
    def pending(self) -> list[str]:
        """The patients whose DLT outcome is still to come."""
        window, named = self.study.timing.dlt_window, self.today.roster.named
        awaited = (named[each.row - 1] for each in self.today.advice.awaiting)
        return [each.name for each in awaited if not each.dlt and each.days(False) < window]

    def other_outcomes(self) -> Iterator[Answer]:
        """No DLT in anyone, one in each alone, one in all, and the last not evaluable."""
        names = self.pending
        clear, others = dict.fromkeys(names, "no-dlt"), ", and no other does" * (len(names) > 1)
        if len(names) == 1:
            yield from (
                self.supposing({names[0]: each}) for each in ("no-dlt", "dlt", "not-evaluable")
            )
        elif names:
            yield self.supposing(clear, "No pending patient has a DLT")
            for name in names[:_MOST_PENDING]:
                yield self.supposing(clear | {name: "dlt"}, f"Patient {name} has a DLT{others}")
            yield self.supposing(dict.fromkeys(names, "dlt"), "Every pending patient has a DLT")
            question = f"Patient {names[-1]} is not evaluable, and no other has a DLT"
            yield self.supposing(clear | {names[-1]: "not-evaluable"}, question)

    def _with_entry(self, entry: dict[str, Any] | None) -> Study:
        """The study with no decisions of the team, so that a design speaks for itself."""
        data = study_data(self.study.without_records())
        names = design_names_of(self.study)
        data["designs"] = [
            each | {"name": name} for each, name in zip(data["designs"], names, strict=True)
        ]
        data["designs"] += [entry] if entry else []
        data["trial"] = data.get("trial", {}) | {"design": self.study.trial.design or names[0]}
        return parse_study(data | {"scenarios": []})

    def other_priors(self) -> Iterator[Answer]:
        design, name = build_designs(self.study)[self.today.design], "Another prior"
        stated = design.settings.model_dump(mode="json", exclude_unset=True, warnings=False)
        name = unused_name(name, design_names_of(self.study))
        for question, changes in _other_priors(design):
            # A prior that the design's own limits rule out is no question to ask.
            with suppress(InputError):
                study = self._with_entry(stated | changes | {"name": name})
                yield self._answer(question, study, name, {})

    def other_designs(self, fewest: int = 2) -> Iterator[Answer]:
        """The study's own, and then standard ones until `fewest` have answered."""
        study, own, answered = self.study, self.today.advice.design, 0
        names, plain = design_names_of(study), self._with_entry(None)
        for name in (each for each in names if each != own):
            yield (found := self._answer(name, plain, name, {}))
            answered += found.consulted is not None
        plan = self.today.data.design.plan
        for entry in _STANDARD[len(study.agents)]:
            if answered >= fewest or any(each.method == entry["method"] for each in study.designs):
                continue
            shared = {"target": plan.target, "max_patients": plan.max_patients, "safety_net": True}
            with suppress(InputError):
                added = self._with_entry(entry | shared | {"cohort_size": plan.cohort_size})
                name = design_names_of(added)[-1]
                yield (found := self._answer(f"{name}, with standard settings", added, name, {}))
                answered += found.consulted is not None


def _shifted(rates: Any, by: float) -> Any:
    if isinstance(rates, list | tuple):
        return [_shifted(each, by) for each in rates]
    return float(expit(logit(rates) + by))


def _scaled(spread: Any, by: float) -> Any:
    return (
        [_scaled(each, by) for each in spread] if isinstance(spread, list | tuple) else spread * by
    )


def _prior_in_full(design: Design) -> dict[str, Any]:
    declared, plan = design.settings.declared(), design.method.plan
    prior = {}
    for key, value in design.method.prior_settings().items():
        if key == "ranked":
            prior["skeleton"] = np.sort(value).tolist()
        elif key in declared and declared[key].kind not in (Kind.ORDERINGS, Kind.BORROWING):
            is_by_dose = isinstance(value, np.ndarray)
            prior[key] = plan.grid.shaped(value) if is_by_dose else np.array(value, object).tolist()
    return prior


def _moved(prior: Mapping[str, Any], by: float) -> dict[str, Any]:
    """Changes that multiply the prior odds of a DLT, if the prior has such a part."""
    if means := prior.get("prior_mean"):
        if isinstance(means[0], list):
            return {"prior_mean": [[first + by, *rest] for first, *rest in means]}
        return {"prior_mean": [means[0] + by, *means[1:]]}
    keys = (key for key in ("skeleton", "skeletons", "prior_upper") if prior.get(key))
    return {key: _shifted(prior[key], by) for key in keys}


def _other_priors(design: Design) -> Iterator[tuple[str, dict[str, Any]]]:
    prior, settings = _prior_in_full(design), design.settings
    if moved := _moved(prior, _SHIFT):
        yield "The prior odds of a DLT are doubled", prior | moved
        yield "The prior odds of a DLT are halved", prior | _moved(prior, -_SHIFT)
    if shapes := prior.get("mtd_prior"):
        yield "The prior puts the MTD lower", prior | {"mtd_prior": [shapes[0], shapes[1] + 1]}
        yield "The prior puts the MTD higher", prior | {"mtd_prior": [shapes[0] + 1, shapes[1]]}
    spread = prior.get("prior_sd") or getattr(settings, "prior_sd", None)
    if spread and getattr(settings, "estimation", "bayes") == "bayes":
        yield "The prior is half as wide again", prior | {"prior_sd": _scaled(spread, 1.5)}
    if design.borrower:
        yield "Nothing is borrowed from earlier trials", prior | design.borrower.without_borrowing
