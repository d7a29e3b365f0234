"""The kinds of value that a study holds, each of which checks itself."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    Tag,
    ValidationError,
    WrapValidator,
)
from pydantic_core import PydanticCustomError

from engine.common.wording import percent
from engine.study.limits import MAX_PATIENTS

RATE_ERROR = "rate"
"""The error type of a rate out of range, for which a file needs a hint about fractions."""


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _inside_unit_interval(value: float) -> float:
    if not 0 < value < 1:
        raise PydanticCustomError(RATE_ERROR, "Enter a value above 0% and below 100%.")
    return value


def _within_unit_interval(value: float) -> float:
    if not 0 <= value <= 1:
        raise PydanticCustomError(RATE_ERROR, "Enter a value from 0% to 100%.")
    return value


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("Enter a name.")
    return text


def _level(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError(
            "Enter a dose level: a whole number from 1 or, with two drugs, a pair such as [1, 2]."
        ) from None


def _pair(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError("Enter a combination as two levels from 1, one for each drug.") from None


def one_or_several(value: Any) -> str:
    return "<rows>" if isinstance(value, list | tuple) else "<one>"


def fault_at(message: str, *path: str | int) -> PydanticCustomError:
    """An error for a validator that finds a fault below the value that it checks."""
    return PydanticCustomError("below", "{message}", {"message": message, "below": path})


def faults_below(error: ValidationError, *path: str | int) -> PydanticCustomError:
    """An error that passes on those of a model which a validator has checked by itself."""
    return PydanticCustomError("nested", "", {"errors": error.errors(), "below": path})


def _rising_rates(rates: tuple[float, ...]) -> tuple[float, ...]:
    for at, (lower, higher) in enumerate(pairwise(rates), start=1):
        if higher <= lower:
            raise fault_at(
                f"{percent(higher)} is not above the {percent(lower)} before it. Make the rates "
                "rise.",
                at,
            )
    return rates


def _nesting(value: Any) -> str:
    is_table = isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple)
    return "<rows>" if is_table else "<list>"


Flag = Annotated[bool, Strict()]
Text = Annotated[str, Strict(), Field(max_length=20_000)]
ShortText = Annotated[str, Strict(), Field(max_length=300)]
Name = Annotated[ShortText, AfterValidator(_not_blank)]
Number = Annotated[float, Strict(), AllowInfNan(False)]
Positive = Annotated[Number, Field(gt=0)]
Increase = Annotated[Number, Field(gt=0, le=100)]
Whole = Annotated[int, Strict(), BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
PatientCount = Annotated[Whole, Field(ge=1, le=MAX_PATIENTS)]
Rate = Annotated[Number, AfterValidator(_inside_unit_interval)]
Share = Annotated[Number, AfterValidator(_within_unit_interval)]
Skeleton = Annotated[tuple[Rate, ...], AfterValidator(_rising_rates)]
Level = Annotated[Count | tuple[Count, Count], WrapValidator(_level)]
TrueRates = Annotated[
    Annotated[tuple[Share, ...], Tag("<list>")]
    | Annotated[tuple[tuple[Share | None, ...], ...], Tag("<rows>")],
    Discriminator(_nesting),
]
TrueAmounts = Annotated[
    Annotated[tuple[Positive, ...], Tag("<list>")]
    | Annotated[tuple[tuple[Positive | None, ...], ...], Tag("<rows>")],
    Discriminator(_nesting),
]
Pair = Annotated[tuple[Count, Count], WrapValidator(_pair)]
Route = Annotated[tuple[Pair, ...], Field(min_length=1, max_length=MAX_PATIENTS)]
Levels = Annotated[tuple[Level, ...], Field(min_length=1, max_length=MAX_PATIENTS)]
Weights = tuple[Annotated[Number, Field(ge=0, le=1e9)], ...]
Correlation = Annotated[Number, Field(ge=-0.99, le=0.99)]
RateOrGrid = Annotated[
    Annotated[Rate, Tag("<one>")] | Annotated[tuple[tuple[Rate | None, ...], ...], Tag("<rows>")],
    Discriminator(one_or_several),
]
PriorSize = Annotated[Number, Field(ge=1e-4, le=1e4)]
SizeOrGrid = Annotated[
    Annotated[PriorSize, Tag("<one>")]
    | Annotated[tuple[tuple[PriorSize | None, ...], ...], Tag("<rows>")],
    Discriminator(one_or_several),
]
