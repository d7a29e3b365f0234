"""Virtual patients who take a finished trial's real outcomes, until those run out."""

from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Ints
from engine.patients.virtual import Stream, VirtualPatients
from engine.study.model import Scenario

SHUFFLED_TOGETHER = 3


class RecordedScenario(Scenario):
    outcomes: tuple[tuple[tuple[bool, bool], ...], ...]
    """The DLT and the response of each patient at each dose, in order of enrolment."""

    @property
    def counts(self) -> Ints:
        return np.array([len(each) for each in self.outcomes])


class RecordedPatients(VirtualPatients):
    """Patients with recorded outcomes. `SHUFFLED_TOGETHER` spare places keep each block whole."""

    @cached_property
    def _queues(self) -> tuple[Flags, Ints]:
        """Every dose's queue end to end, as [place, trial, outcome], and where each begins."""
        assert isinstance(self.truth.scenario, RecordedScenario)
        queues = []
        for dose, outcomes in enumerate(self.truth.scenario.outcomes):
            kept = np.array(outcomes[: self.places], bool).reshape(-1, 2)
            block = np.arange(len(kept))[:, None] // SHUFFLED_TOGETHER
            queues.append(
                kept[(block + self.uniforms(Stream.QUEUE, dose)[: len(kept)]).argsort(axis=0)]
            )
        return np.concatenate(queues), np.cumsum([0, *map(len, queues)])

    def _real_or(
        self, drawn: Flags, outcome: int, patient: Ints, dose: Ints, treated: Ints
    ) -> Flags:
        (queues, starts), dose = self._queues, np.broadcast_to(np.maximum(dose, 0), patient.shape)
        ahead = np.array([(dose[:seat] == each).sum(axis=0) for seat, each in enumerate(dose)])
        place = starts[dose] + treated[np.arange(len(treated)), dose] + ahead
        real = queues[np.minimum(place, len(queues) - 1), patient % len(self.trials), outcome]
        return np.where(place < starts[dose + 1], real, drawn)

    def has_dlt(self, patient: Ints, curve: Any, dose: Ints, treated: Any = None) -> Flags:
        return self._real_or(super().has_dlt(patient, curve, dose), 0, patient, dose, treated)

    def responds(self, patient: Ints, curve: Any, dose: Ints, treated: Any = None) -> Flags:
        return self._real_or(super().responds(patient, curve, dose), 1, patient, dose, treated)
