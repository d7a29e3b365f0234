"""What speaks against a dose in the patients' own rows, and not in the counts by dose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from engine.common.arrays import Ints
from engine.common.wording import counted, short_of_certain, some_of
from engine.conduct.roster import Roster, name_of
from engine.conduct.team import decisions_in
from engine.designs.core.elimination import chance_above
from engine.designs.design import Design
from engine.patients.real import Patient, levels_of
from engine.study.grades import FATAL
from engine.study.record import LogEntry


def deaths_among(patients: Sequence[Patient]) -> list[Patient]:
    return [each for each in patients if each.grade == FATAL]


def dlts_left_out(design: Design, roster: Roster, by_second_stage: Sequence[Patient]) -> str:
    """Names each patient with a DLT whom the advice does not count, if there is any."""
    found = [
        f"{name_of(each)}, as not evaluable"
        for each in roster.named
        if each.had_any_dlt and not each.evaluable
        if not (each.step_up_dlt and design.step_up_apart)
    ]
    found += [f"{name_of(each)}, in the second stage" for each in by_second_stage if each.dlt]
    if reading := roster.listed.reading:
        found += [f"{each.place}, as {each.why}" for each in reading.left_out if each.had_dlt]
    if not found:
        return ""
    verb = "is" if len(found) == 1 else "are"
    return (
        f"{counted(len(found), 'patient')} with a DLT {verb} left out: {'; '.join(found)}. Check "
        "that the protocol allows this, since a DLT normally counts."
    )


@dataclass(frozen=True)
class PatientChecks:
    """Each check gives the text of its alert, or an empty one."""

    design: Design
    roster: Roster

    @cached_property
    def _new_deaths(self) -> list[Patient]:
        """The deaths, unless the team has decided since the last of them was recorded."""
        deaths, decisions = deaths_among(self.roster.named), decisions_in(self.roster.study)
        # Closing a cohort, or withdrawing a stop, is no decision on a dose.
        decisions = [each for each in decisions if each.action not in ("close", "resume")]
        if not (deaths and decisions):
            return deaths
        last = decisions[-1]
        known = self._deaths_before(last) if last.deaths is None else last.deaths
        return deaths if len(deaths) > known else []

    def _deaths_before(self, decision: LogEntry) -> int:
        """The deaths that a decision surely knew of, if it does not count its own."""
        log = self.roster.study.trial.log
        since = {each.patient for each in log[log.index(decision) + 1 :]}
        seats = (decision.size or self.design.plan.cohort_size) if decision.dose else 0
        leading = [each for each in self.roster.rows if not each.backfill]
        earlier = leading[: max((decision.until or 0) - seats, 0)]
        if decision.dlts is not None and sum(each.dlt for each in earlier) > decision.dlts:
            return 0
        return sum(each.name not in since for each in deaths_among(earlier))

    def death(self, dose: int) -> str:
        grid, found = self.design.plan.grid, []
        for each in self._new_deaths:
            group = self.roster.group_of(each)
            if self.design.checks.is_at_or_above(dose, group):
                found.append(f"{name_of(each)} at {grid.group_in_a_sentence(group)}")
        if not found:
            return ""
        return (
            f"A fatal event (grade 5) is recorded for {some_of(found)}. The team should review "
            f"it before it goes on with {self.design.label(dose)}."
        )

    @cached_property
    def _subgroups(self) -> dict[str, tuple[Ints, Ints]]:
        """The counts of the patients with each level of each characteristic."""
        study, found = self.roster.study, {}
        counted_rows = [each for each in self.roster.named if each.evaluable and each.covariates]
        levels = [levels_of(study, each.covariates) for each in counted_rows]
        for at, covariate in enumerate(study.covariates if counted_rows else ()):
            for level, name in enumerate(covariate.levels):
                own = [
                    row for row, each in zip(counted_rows, levels, strict=True) if each[at] == level
                ]
                found[f"{covariate.name}: {name}"] = self.roster.counts_of(own)
        return found

    def toxic_subgroup(self, dose: int) -> str:
        design, checks = self.design, self.design.checks
        for name, (patients, dlts) in self._subgroups.items():
            toxic = checks.elimination.closes(patients, dlts)
            if checks.at_or_above(toxic)[0, dose]:
                group = checks.first_at_or_below(toxic, dose)
                seen, had = patients[0, group], dlts[0, group]
                chance = short_of_certain(chance_above(design.plan.target, seen, had))
                return (
                    f"{design.label(dose)} looks too toxic for patients with {name}. Of the {seen} "
                    f"who had {design.plan.grid.group_in_a_sentence(group)}, {had} had a DLT, so "
                    f"the chance that their rate is above the target is {chance}."
                )
        return ""
