"""The passages of a protocol that only its investigators can write. A study keeps them."""

from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from engine.common.wording import listed, quoted
from engine.study.values import Text, fault_at


class Blank(NamedTuple):
    label: str
    prompt: str
    """What is wanted. It follows "To be completed:"."""


BLANKS = {
    "design_reason": Blank("Reason for the design", "why this design was preferred"),
    "starting_dose": Blank(
        "Starting dose", "the reason for the starting dose, and for the highest"
    ),
    "dlt": Blank("DLT", "the definition of a DLT"),
    "grading": Blank("Grading scale", "the grading scale and its version"),
    "exposure": Blank(
        "Exposure", "the samples, the assay, the unit, and the source of the AUC limit"
    ),
    "response": Blank("Response", "the definition of a response"),
    "earlier_trials": Blank(
        "Earlier trials",
        "the source of each trial, and why its patients, schedule and definition of a DLT are like "
        "this trial's",
    ),
    "randomisation": Blank("Randomisation", "who randomises, and how the allocation is concealed"),
    "decisions": Blank("Who decides", "who takes each decision, and who may overrule the design"),
    "staggering": Blank(
        "Staggered dosing", "any sentinel or staggered dosing, or that there is none"
    ),
    "evaluable": Blank(
        "Evaluable patients", "who is evaluable, and how a reduced or interrupted dose is handled"
    ),
    "phase_two_dose": Blank(
        "Phase II dose", "what other evidence bears on the phase II dose, and who decides"
    ),
    "sample_size": Blank(
        "Sample size", "why this accuracy is enough, and that this many patients can be enrolled"
    ),
    "scenarios": Blank("Scenarios", "why these scenarios are plausible for this drug"),
    "cautions": Blank("Answer to the cautions", "how each of these is remedied or justified"),
}


def _with_known_keys(texts: dict[str, str]) -> dict[str, str]:
    for key in sorted(texts.keys() - BLANKS.keys()):
        raise fault_at(f"{quoted(key)} is not a known key. Use {listed(BLANKS, 'or')}.", key)
    return texts


ProtocolText = Annotated[dict[str, Text], AfterValidator(_with_known_keys)]
