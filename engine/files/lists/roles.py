"""What a column of a patient list can hold, and the headings that say so beyond doubt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from engine.common.wording import folded
from engine.designs.catalogue.building import build_designs
from engine.designs.design import Design
from engine.patients.traits import GRADE, RESPONSE, TRAITS, Column, Trait, covariate_key
from engine.study.arms import Within
from engine.study.ladder import Ladder
from engine.study.model import Agent, Study
from engine.study.schedules import unit_key
from engine.study.versions import listed_grid

IGNORE = "ignore"
PARTNER = "amount_"
"""Begins the role of each drug in an arm but the one by which its doses are named."""
BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
DATES = ("start_date", "dlt_date", "window_end", "last_seen")
OUTCOME_ROLES = ("dlt", "no_dlt")
_RANKED = ("patient", "start_date")
"""A list may well have several such columns, so their earlier synonyms win."""
_NEEDS_CONTENTS = ("combination", "no_dlt", "last_seen", "form_status")
"""Roles whose words could head other things, so the reader asks or goes by the contents."""
REPEATABLE = (
    "evaluable",
    "not_evaluable",
    "left",
    "backfill",
    "second_stage",
    "standing",
    "window_complete",
    "form_status",
    *OUTCOME_ROLES,
)
"""Several columns may each tell of a DLT, or of why a patient does not count as usual."""


@dataclass(frozen=True)
class Role:
    key: str
    """The role's plainest heading, which wins over any of the others."""
    label: str
    synonyms: tuple[str, ...] = ()


def heading_key(heading: str) -> str:
    return "".join(filter(str.isalnum, folded(heading)))


def column_key(name: str) -> str:
    """What tells one column from another, even if its heading is only a sign."""
    return heading_key(name) or name.strip()


def _role(key: str, label: str, synonyms: str) -> Role:
    return Role(
        key, label, tuple(heading_key(each) for each in synonyms.split(",") if heading_key(each))
    )


_CYCLE_ROLES = [
    _role("later_levels", "Later levels", "later level,later dose levels,levels in later cycles"),
    _role("later_doses", "Later doses", "later dose,doses in later cycles"),
    _role("cycle", "Cycle of the row", "cycle number,cycle no,cycle nr,treatment cycle,acycle"),
]


def _dose_roles(agent: Agent, position: int, drugs: int) -> list[Role]:
    name, unit = agent.name.strip(), unit_key(agent.unit)
    marks = (
        [""]
        if drugs == 1
        else [str(position), f"drug {position}", f"agent {position}", "ABCD"[position - 1]]
    )
    marks += [name] * bool(name)
    suffix, owner = (
        ("", "") if drugs == 1 else (f"_{position}", f" of {name or f'drug {position}'}")
    )

    def spellings(*stems: str) -> str:
        return ",".join(
            f"{stem} {mark},{mark} {stem}"
            for stem in stems
            for mark in (each.replace(",", "") for each in marks)
        )

    amounts = spellings(
        "dose",
        "dosage",
        "dosis",
        "dose given",
        "assigned dose",
        "dose assigned",
        "dose amount",
        f"dose {unit}",
    )
    return [
        _role(
            f"level{suffix}",
            f"Dose level{owner}",
            spellings("level", "dose level", "DL", "assigned dose level", "niveau"),
        ),
        _role(f"dose{suffix}", f"Dose{owner}", f"{amounts},{name.replace(',', '')}"),
        *[_role(f"schedule{suffix}", f"Schedule{owner}", spellings("schedule", "frequency"))]
        * bool(agent.schedules),
    ]


def _arm_roles(within: Within, own: list[Role]) -> list[Role]:
    """The arm, its first drug's dose under that drug's headings too, and each other drug's dose."""
    roles = [_role("arm", "Arm", "treatment arm,study arm,armcd,actarm,arm name")]
    for at, drug in enumerate(within.drugs):
        agent = Agent(name=drug.name, unit=drug.unit, doses=(1,))
        amounts = _dose_roles(agent, at + 1, drugs=2)[1]
        spellings = heading_key(amounts.key), *amounts.synonyms
        if at == within.lead:
            own[1] = replace(own[1], synonyms=own[1].synonyms + spellings)
        else:
            roles.append(Role(f"{PARTNER}{at + 1}", amounts.label, spellings))
    return [*own, *roles]


def cohort_names(study: Study) -> list[str]:
    """The names of the expansion cohorts of any of a study's designs."""
    stages = (each.second_stage for each in study.designs)
    return list(dict.fromkeys(own["name"] for each in stages if each for own in each.cohorts))


def _roles(study: Study, traits: Sequence[Column]) -> list[Role]:
    drugs = len(study.agents)
    people = ("patient", "subject", "participant", "pt", "pat", "subj", "record", "study")
    names = ",".join(
        f"{who} {what}" for who in people for what in ("id", "number", "no", "num", "code")
    )
    doses = [
        role
        for at, agent in enumerate(study.agents, start=1)
        for role in _dose_roles(agent, at, drugs)
    ]
    return [
        _role("patient", "Patient", f"{names},id,subject,participant,pt,usubjid,subjid,pid"),
        *(_arm_roles(study.within, doses) if study.within else doses),
        *[_role("combination", "Both doses", "")] * (drugs == 2),
        _role(
            "dlt",
            "DLT",
            "dlts,dose limiting toxicity,dlt yn,dlt flag,dlt status,dlt occurred,dlt observed,had "
            "dlt,any dlt",
        ),
        _role(
            "followup",
            "Days watched",
            "followup days,followup time,days of followup,days followup,days followed,days "
            "observed,days watched,days on study,fu,fu days",
        ),
        _role(
            "start_date",
            "Date of first dose",
            "first dose,first dose date,date of first dose,date first dose,c1d1,c1d1 "
            "date,treatment start,treatment start date,dose date,dosing "
            "date,trtsdt,trtsdtm,rfxstdtc",
        ),
        *_CYCLE_ROLES * (study.timing.cycles > 1),
        _role("dlt_date", "Date of DLT", "date of dlt,dlt onset,dlt onset date"),
        _role("no_dlt", "Free of DLT", ""),
        _role("form_status", "Status of the DLT form", ""),
        _role("last_seen", "Date last assessed", ""),
        _role("window_share", "Share of the DLT window watched", ""),
        _role("window_end", "Date the DLT window ends", ""),
        _role("window_complete", "DLT window complete", "dlt window complete"),
        _role("backfill", "Backfill", "backfilled,is backfill"),
        *[_role("second_stage", "Second stage", "expansion,expansion cohort,dose expansion")]
        * any(each.second_stage for each in study.designs),
        *[_role("expansion", "Expansion cohort", "expansion cohort,dose expansion")]
        * bool(cohort_names(study)),
        _role("evaluable", "Evaluable", "dlt evaluable,evaluable for dlt,is evaluable"),
        _role("not_evaluable", "Not evaluable", "non evaluable,unevaluable,inevaluable"),
        _role("left", "Left early, after the days watched", ""),
        _role("standing", "Counts as (in words)", "counts as"),
        *(Role(each.key, each.heading, tuple(map(heading_key, each.synonyms))) for each in traits),
    ]


def short_name(role: str) -> str:
    """A role's name as an answer gives it."""
    return role.removeprefix(covariate_key(""))


@dataclass(frozen=True)
class ListNeeds:
    """What a study asks of a list on one day."""

    study: Study
    as_of: date

    @cached_property
    def designs(self) -> list[Design]:
        return build_designs(self.study)

    @cached_property
    def uses_response(self) -> bool:
        """Whether any design waits for responses, in either stage."""
        return any(
            each.needs.response or (each.second_stage and each.second_stage.uses_response)
            for each in self.designs
        )

    @cached_property
    def uses_pending(self) -> bool:
        return any(each.needs.pending for each in self.designs)

    @cached_property
    def times_dlts(self) -> bool:
        """Whether the days of a patient with a DLT matter."""
        has_course = self.study.timing.cycles > 1 or self.study.step_up is not None
        return has_course or self.uses_response or any(e.needs.dlt_days for e in self.designs)

    @cached_property
    def traits(self) -> list[Trait]:
        """The traits that a design uses, or that the user asked for."""
        used = {trait.field for design in self.designs for trait in design.reads}
        answers = self.study.questions
        if answers.grades_matter or any(each.within_patient for each in self.designs):
            used.add("grade")
        if answers.exposure_matters:
            used.add("auc")
        return [each for each in TRAITS if each.is_always_read or each.field in used]

    @cached_property
    def trait_columns(self) -> dict[str, Column]:
        covariates = self.study.covariates
        return {each.key: each for trait in self.traits for each in trait.columns(covariates)}

    @cached_property
    def optional_columns(self) -> dict[str, Column]:
        """What no design uses, but the record keeps. A death must be seen whatever the design."""
        unused = (each for each in (GRADE, RESPONSE) if each not in self.traits)
        return {each.key: each for trait in unused for each in trait.columns(())}

    @cached_property
    def all_trait_columns(self) -> dict[str, Column]:
        return self.optional_columns | self.trait_columns

    @cached_property
    def dose_headings(self) -> dict[str, str]:
        """The blank sheet's heading for each drug's dose, by its role."""
        ladders, within = self.ladders, self.study.within
        if within and len(within.drugs) > 1:
            return {
                "dose" if at == within.lead else f"{PARTNER}{at + 1}": f"{each.name} dose"
                for at, each in enumerate(within.drugs)
            }
        if len(ladders) == 1:
            return {"dose": "Dose"}
        are_named = len({heading_key(each.name) for each in ladders.values()} - {""}) == 2
        return {
            f"dose{key}": f"{each.name.strip()} dose" if are_named else f"Dose {key[1:]}"
            for key, each in ladders.items()
        }

    @cached_property
    def roles(self) -> dict[str, Role]:
        return {
            each.key: each for each in _roles(self.study, list(self.all_trait_columns.values()))
        }

    @cached_property
    def ladders(self) -> dict[str, Ladder]:
        """Each drug's, by the ending of its roles' keys."""
        suffixes = [""] if len(self.study.agents) == 1 else ["_1", "_2"]
        return dict(zip(suffixes, listed_grid(self.study).ladders, strict=True))

    @property
    def horizon(self) -> float:
        """The days after which more follow-up changes nothing."""
        timing = self.study.timing
        return max(timing.course, timing.response_window * self.uses_response)

    def start_of(self, suffix: str) -> int:
        """The place of the starting dose on one drug's ladder."""
        start = self.study.start or (1, 1)
        return (start if isinstance(start, int) else start[suffix == "_2"]) - 1

    def role_called(self, name: str) -> str:
        """The key of the role that an answer names, or "" if there is none."""
        keys = (
            key
            for key, role in self.roles.items()
            if heading_key(name) in (heading_key(key), heading_key(role.label))
        )
        if self.study.within and re.fullmatch(r"dose_\d", name):
            return self.role_headed(name)[0]
        return name if name in self.roles else IGNORE if folded(name) == IGNORE else next(keys, "")

    @cached_property
    def _spellings(self) -> dict[str, tuple[str, int]]:
        """A characteristic's own name comes last, and so before any other role's."""
        found: dict[str, tuple[str, int]] = {}
        for key, role in self.roles.items():
            found |= {
                each: (key, 1 + at * (key in _RANKED))
                for at, each in reversed(list(enumerate(role.synonyms)))
            }
            found |= {} if key in _NEEDS_CONTENTS else {heading_key(key): (key, 0)}
        return found

    def role_headed(self, heading: str) -> tuple[str, int]:
        """A heading's role, and how far down that role's spellings it stands."""
        whole, bare = heading_key(heading), heading_key(BRACKETS.sub("", heading))
        return self._spellings.get(whole) or self._spellings.get(bare, ("", 0))
