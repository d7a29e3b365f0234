"""What the parts of the Run the trial page share: the design in use, and today's patients."""

from dataclasses import replace

from engine.conduct.advice import Consultation, consult
from engine.conduct.arms import ArmsConsultation, consult_arms
from engine.conduct.table import as_of_day, recorded_patients
from engine.designs.catalogue.arm_studies import arms_or_itself
from engine.designs.catalogue.building import build_designs
from engine.report.protocol import protocol_design
from engine.study.model import Study


def design_in_use(study: Study) -> str:
    if study.trial.design:
        return study.trial.design
    designs = build_designs(arms_or_itself(study)[0])
    return designs[0 if study.trial.patients else protocol_design(study, designs)].name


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
