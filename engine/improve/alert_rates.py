"""How often a design's own simulated trials would raise each alert."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from engine.common.arrays import Flags
from engine.common.wording import percent
from engine.conduct.alerts import ALERT_NAMES, faults_of_doses, faults_of_selections, offered
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.open_cohort import leaves_for_toxicity
from engine.simulation.calendar import Calendar
from engine.simulation.loop import OnDecision

_NET_CODES = ("toxic_dose", "up_after_dlts", "skips", "thin_evidence", "selects_untried")
_MILDER_CODES = ("estimate_high", "review")
_CODES = (*_NET_CODES, *_MILDER_CODES)


class AlertCount:
    """The trials in which each alert comes up at least once."""

    def __init__(self, design: Design) -> None:
        self._design, self.trials, self.raised = design, 0, Counter[str]()

    def watching(self, also: OnDecision) -> OnDecision:
        """A callback for one run. The loop drops each trial as it stops, and this does likewise."""
        seen: Any = None
        earlier: Any = None

        def on_decision(known: Trials, decisions: Decisions, calendar: Calendar) -> None:
            nonlocal seen, earlier
            also(known, decisions, calendar)
            if seen is None:
                seen, earlier = np.zeros((len(known), len(_CODES)), bool), known.enrolled.copy()
                self.trials += len(known)
            seen |= np.transpose([*self._of_doses(known, decisions), self._review(known, earlier)])
            stops = decisions.stop != Stop.NOT_YET
            self.raised.update(dict(zip(_CODES, seen[stops].sum(axis=0).tolist(), strict=True)))
            seen, earlier = seen[~stops], known.enrolled[~stops]

        return on_decision

    def _of_doses(self, known: Trials, decisions: Decisions) -> list[Flags]:
        design, concluded = self._design, self._design.recommend(known)
        concluded.withdraw(decisions.stop == Stop.TOO_TOXIC)
        given, has_ended = offered(decisions, design.doses), decisions.stop != Stop.NOT_YET
        of_next = faults_of_doses(design, known, concluded.toxicity)
        of_selected = faults_of_selections(design, known, concluded.toxicity, has_ended)
        chosen = concluded.doses
        return [
            any_of(of_next.get(code, False) & given | of_selected.get(code, False) & chosen)
            for code in _CODES[:-1]
        ]

    def _review(self, known: Trials, earlier: Any) -> Flags:
        """Whether `review` would be raised as the last cohort's outcomes come in one at a time."""
        design, found = self._design, np.zeros(len(known), bool)
        if design.doses_by_subgroup or design.fills_own_cohorts:
            return found
        for seen in range(1, design.largest_cohort):
            if not len(rows := np.flatnonzero(earlier + seen < known.enrolled)):
                break
            whole, size = known.take(rows), earlier[rows] + seen
            is_seen = np.arange(whole.history.dose.shape[1]) < size[:, None]
            at_best = Trials.of(
                replace(whole.history, dlt=whole.history.dlt & is_seen), design.doses
            )
            so_far, would_leave = whole.first(size), []
            for each in (so_far, at_best):
                each.uniforms = whole.uniforms
                proposed = design.propose(each)
                would_leave.append(
                    leaves_for_toxicity(design, each, proposed) | (proposed.stop == Stop.TOO_TOXIC)
                )
            found[rows] |= would_leave[0] & ~would_leave[1]
        return found

    def findings(self) -> Iterator[tuple[bool, str]]:
        """Each says whether it is a concern. Only those that the safety net would prevent are."""
        for codes, is_concern in ((_NET_CODES, True), (_MILDER_CODES, False)):
            counts = [f"{ALERT_NAMES[code]}, {self._share(code)}" for code in codes]
            is_raised = any(self.raised[code] for code in codes)
            opening = "Trials that would raise" + (" an alert" if is_concern else " a milder alert")
            remedy = " The safety net prevents these." if is_concern and is_raised else ""
            yield is_concern and is_raised, f"{opening}: {'; '.join(counts)}.{remedy}"

    def _share(self, code: str) -> str:
        if code == "review" and (self._design.doses_by_subgroup or self._design.fills_own_cohorts):
            return "not counted for this design"
        share = self.raised[code] / self.trials
        return "none" if not share else "under 0.1%" if share < 0.001 else percent(share, 1)
