"""The settings that the subgroup designs share."""

from typing import Annotated

from engine.designs.methods.parts.lowest_dose import LowestCutoff
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Count, PatientCount, Rate, Skeleton

Halfwidth = Annotated[
    Rate,
    Setting(
        Kind.RATE,
        "Skeleton spacing (half-width)",
        "A larger value gives a steeper skeleton.",
        advanced=True,
        applies=lambda values: values["skeleton"] is None,
    ),
]


IncludeAbove = Annotated[
    Rate,
    Setting(
        Kind.RATE,
        "Use a characteristic when this sure that it matters",
        "Its posterior chance of being in the model. A higher value gives fewer false subgroups.",
    ),
]


class SubgroupSettings(DesignSettings):
    stage1_patients: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "Patients in the first stage",
            "They are dosed by an ordinary CRM, whatever their characteristics.",
        ),
    ] = 24
    eliminate_above: LowestCutoff = None
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected DLT rate at each dose (skeleton)",
            "For the first stage. Unless you change it, it is worked out from the expected MTD.",
        ),
    ] = None
    prior_mtd: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Dose you expect to be the MTD",
            "The skeleton passes through the target at this dose.",
            applies=lambda values: values["skeleton"] is None,
        ),
    ] = None
    halfwidth: Halfwidth = 0.08
