"""How good each of a patient's four outcomes is."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats
from engine.common.problems import Problem
from engine.common.wording import number
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, Number

Score = Annotated[Number, Field(ge=0, le=100)]


def utilities_setting(help_text: str, **more: Any) -> Setting:
    return Setting(
        Kind.OUTCOME_TABLE,
        "How good is each outcome, from 0 to 100?",
        help_text,
        choices={"response_only": "No DLT", "neither": "No DLT", "both": "DLT", "dlt_only": "DLT"},
        columns=("Response", "No response"),
        **more,
    )


class Utilities(Frozen):
    response_only: Score = 100
    neither: Score = 40
    both: Score = 60
    dlt_only: Score = 0

    @property
    def scores(self) -> Floats:
        """The four scores, in the order of `Trials.outcomes`."""
        return np.array([self.neither, self.response_only, self.dlt_only, self.both])

    def mean_score(self, toxicity: Any, efficacy: Any) -> Any:
        """The mean score, with DLT and response taken as independent."""
        neither, response, dlt, both = self.scores
        return (1 - toxicity) * (neither + (response - neither) * efficacy) + toxicity * (
            dlt + (both - dlt) * efficacy
        )

    def in_words(self) -> str:
        neither, response, dlt, both = map(number, self.scores)
        return (
            f"A patient scores {response} for a response with no DLT, {both} for both, {neither} "
            f"for neither and {dlt} for a DLT with no response."
        )

    def cautions(self) -> list[Problem]:
        neither, response, dlt, both = self.scores
        message = (
            "These scores reward a DLT, or punish a response. Check that each is in its right cell."
        )
        is_odd = response < max(neither, both) or dlt > min(neither, both)
        return [Problem(("utilities",), message)] * bool(is_odd)
