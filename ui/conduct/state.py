"""What the parts of the Run the trial page share: the design in use, and today's patients."""

from dataclasses import replace

from engine.conduct.advice import Consultation, consult
from engine.conduct.arms import ArmsConsultation, consult_arms
from engine.conduct.table import as_of_day, recorded_patients
from engine.designs.catalogue.arm_studies import arm_studies
from engine.designs.catalogue.building import build_designs
from engine.report.protocol import protocol_design
from engine.study.model import Study


def design_in_use(study: Study) -> str:
    designs = build_designs(next(iter(arm_studies(study)), study))
    if study.trial.design or study.trial.patients:
        return study.trial.design or designs[0].name
    return designs[protocol_design(study, designs)].name


def consulted_on(
    study: Study, design: str | None, traits: dict[str, str]
) -> Consultation | ArmsConsultation:
    """The advice on a study's own patients."""
    patients = replace(recorded_patients(study), as_of=None)
    if study.arms:
        return consult_arms(study, patients, design)
    return consult(study, patients, design, traits)


def each_arm(consulted: Consultation | ArmsConsultation) -> tuple[Consultation, ...]:
    return consulted.arms if isinstance(consulted, ArmsConsultation) else (consulted,)


def question_about(study: Study, *more: object) -> tuple[object, ...]:
    """Equal for two studies that would get the same advice."""
    return study.essence(), study.trial, design_in_use(study), as_of_day(study), *more
