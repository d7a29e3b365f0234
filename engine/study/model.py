"""A study as its file states it. `engine.parse_study` is the way to make one."""

from itertools import product
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    Strict,
    WrapValidator,
    model_validator,
)

from engine.common.wording import listed, quoted
from engine.study import limits
from engine.study.arms import Arm, Within
from engine.study.blanks import ProtocolText
from engine.study.earlier import EarlierRow, paediatric_ladder
from engine.study.ladder import Ladder
from engine.study.record import DoseTotal, TrialRecord
from engine.study.settings import SETTINGS_OF, DesignSettings
from engine.study.step_up import StepUp
from engine.study.values import (
    Correlation,
    Count,
    Flag,
    Frozen,
    Level,
    Name,
    Number,
    Pair,
    PatientCount,
    Positive,
    Rate,
    Share,
    ShortText,
    Text,
    TrueAmounts,
    TrueRates,
    Whole,
    fault_at,
)

FORMAT = "dosecraft-study"
VERSION = 1

RECORDS = {"pins", "results", "trial", "finished_trial"}

GRADE_CURVES = "toxicity_grade2", "toxicity_grade4"
_LATER_CURVES = *GRADE_CURVES, "auc", "step_up_toxicity"
CURVES = "toxicity", "efficacy", *_LATER_CURVES
_LATER_KEYS = *_LATER_CURVES, "cohort_efficacy", "arms", "later_cycles"

EVEN_ONSET = 0.5

Effect = Literal["higher", "lower", "unknown"]


class Agent(Frozen):
    name: ShortText = ""
    unit: ShortText = ""
    doses: Annotated[
        tuple[Annotated[Number, Field(ge=0)], ...],
        Field(min_length=1, max_length=limits.MAX_DOSES),
    ]
    adult_dose: Positive | None = None
    """The adult dose, which gives the paediatric ladder if there are no `doses`."""
    labels: tuple[Name, ...] | None = None
    schedules: tuple[ShortText, ...] | None = None
    recorded_as: tuple[tuple[Text, ...], ...] | None = None
    """The window writes it when an edit would part a running trial's record from its doses."""
    step_up: StepUp | None = None

    @property
    def ladder(self) -> Ladder:
        return Ladder.of(vars(self))

    @model_validator(mode="before")
    @classmethod
    def _from_adult_dose(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("doses") is not None:
            return data
        if (adult := data.get("adult_dose")) is None:
            return data
        if isinstance(adult, bool) or not isinstance(adult, int | float) or not 0 < adult < 1e300:
            raise fault_at("Enter the adult dose as a number above 0.", "adult_dose")
        return data | {"doses": paediatric_ladder(adult)}

    @model_validator(mode="after")
    def _is_a_ladder(self) -> "Agent":
        if problem := next(self.ladder.problems(), None):
            raise fault_at(problem.message, *problem.path)
        return self


def _at_most_half(share: float) -> float:
    if share > 0.5:
        raise ValueError("The limit is 50%. Enter that or less.")
    return share


class Timing(Frozen):
    dlt_window: Positive = 28
    response_window: Positive = 56
    accrual_per_day: Positive = 0.0714
    accrual: Literal["poisson", "fixed", "uniform"] = "poisson"
    non_evaluable: Annotated[Share, AfterValidator(_at_most_half)] = 0
    """The chance that a patient must be replaced."""
    cycles: Annotated[Whole, Field(ge=1, le=limits.MAX_CYCLES)] = 1
    """The cycles for which a patient is watched. Each is as long as the DLT window."""
    leave_per_cycle: Share = 0
    """The chance of leaving at the end of each cycle."""

    @property
    def course(self) -> float:
        """The days of all cycles."""
        return self.cycles * self.dlt_window


class Covariate(Frozen):
    name: Name
    levels: Annotated[tuple[Name, ...], Field(min_length=2)]
    prevalence: tuple[Share, ...] | None = None
    toxicity_effect: Effect = "unknown"
    efficacy_effect: Effect = "unknown"

    @property
    def shares(self) -> tuple[float, ...]:
        return self.prevalence or (1 / len(self.levels),) * len(self.levels)


class Subgroup(Frozen):
    name: Name | None = None
    when: dict[str, Annotated[tuple[Name, ...], Field(min_length=1)]]
    toxicity: TrueRates | None = None
    efficacy: TrueRates | None = None
    toxicity_grade2: TrueRates | None = None
    toxicity_grade4: TrueRates | None = None


class Scenario(Frozen):
    name: Name | None = None
    toxicity: TrueRates
    efficacy: TrueRates | None = None
    toxicity_grade2: TrueRates | None = None
    """The chance of a DLT, or of any other event of grade 2 or more."""
    toxicity_grade4: TrueRates | None = None
    """The chance of a DLT of grade 4 or 5."""
    auc: TrueAmounts | None = None
    """The median exposure at each dose."""
    correlation: Correlation = 0
    """Between the normal scores that decide a patient's DLT and their response."""
    late_share: Rate = EVEN_ONSET
    """The share of DLTs that come in the second half of the window."""
    later_cycles: tuple[Annotated[Number, Field(ge=0, le=100)], ...] | None = None
    """For each cycle after the first, its hazard of a DLT as a multiple of the first's."""
    step_up_toxicity: TrueRates | None = None
    """The chance of a DLT before the full dose, for a design that keeps such DLTs apart."""
    subgroups: Annotated[tuple[Subgroup, ...], Field(max_length=limits.MAX_SUBGROUPS)] = ()
    cohort_efficacy: tuple[TrueRates, ...] | None = None
    """The response rates in each of a second stage's cohorts."""
    arms: "tuple[Scenario, ...] | None" = None
    """Each arm's curves, in a study that has arms. It then has none of its own."""

    @model_validator(mode="before")
    @classmethod
    def _of_arms(cls, data: Any) -> Any:
        return {"toxicity": ()} | data if isinstance(data, dict) and data.get("arms") else data


def _exactness(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError('Use true, false or "where_quick".') from None


class SimulationSettings(Frozen):
    trials: Annotated[Whole, Field(ge=1, le=limits.MAX_TRIALS)] = 10_000
    seed: Annotated[Whole, Field(ge=0, le=limits.MAX_SEED)] = 1
    fineness: Annotated[Whole, Field(ge=1, le=limits.MAX_FINENESS)] = 1
    """A factor on the points of every posterior that is sampled, to check that they are enough."""
    exact: Annotated[Flag | Literal["where_quick"], WrapValidator(_exactness)] = False
    """Whether to enumerate trials. "where_quick" does so for small designs, with no warnings."""
    as_run: Flag = False
    """Whether a simulated trial leaves a cohort early where the advice would."""


class Questions(Frozen):
    """The user's answers about the trial. They steer suggestions and change no result."""

    dose_decisions: Literal["undecided", "table", "model"] = "undecided"
    late_toxicity: Flag = False
    response_matters: Flag = False
    given_before: Flag = False
    grades_matter: Flag = False
    exposure_matters: Flag = False


class PinnedResult(Frozen):
    design: ShortText
    scenario: ShortText
    trials: Count
    figures: dict[str, tuple[Number, Number]]
    """Each measure's value and Monte Carlo error."""
    sample: Annotated[str, Strict()] = ""


class Pin(Frozen):
    """A result that is kept for comparison, with the study that gave it."""

    name: Name
    study: dict[str, Any]
    seed: Whole
    results: Annotated[tuple[PinnedResult, ...], Field(max_length=limits.MAX_PINNED_RESULTS)]


class SavedResults(Frozen):
    seal: ShortText
    packed: Annotated[str, Strict()]


def _settings_of_method(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if not isinstance(method := entry.get("method"), str) or method not in SETTINGS_OF:
        fault = "This key is missing" if method is None else f"{quoted(method)} is not a method"
        raise fault_at(f"{fault}. Use {listed(sorted(SETTINGS_OF), 'or')}.", "method")
    return SETTINGS_OF[method]().model_validate(entry)


class Study(Frozen):
    """A validated study. It cannot be changed, so it is safe to share between threads."""

    format: Literal["dosecraft-study"] = "dosecraft-study"
    version: Annotated[Whole, Field(ge=1)] = VERSION
    title: ShortText = ""
    notes: Text = ""
    questions: Questions = Field(default_factory=Questions)
    agents: Annotated[tuple[Agent, ...], Field(min_length=1, max_length=limits.MAX_DRUGS_IN_ARMS)]
    arms: Annotated[tuple[Arm, ...], Field(max_length=limits.MAX_ARMS)] = ()
    within: Within | None = None
    """Set only on the one-drug study that stands for one arm of another."""
    unavailable: Annotated[tuple[Pair, ...], Field(max_length=limits.MAX_DOSES_EACH_OF_TWO**2)] = ()
    """The combinations that are not to be used."""
    target: Rate
    max_patients: PatientCount
    cohort_size: PatientCount = 3
    start: Level | None = None
    correct_within: Share | None = None
    timing: Timing = Field(default_factory=Timing)
    covariates: Annotated[tuple[Covariate, ...], Field(max_length=limits.MAX_INDICATORS)] = ()
    earlier_trials: Annotated[
        tuple[EarlierRow, ...], Field(max_length=limits.MAX_EARLIER_ROWS)
    ] = ()
    designs: Annotated[
        tuple[Annotated[SerializeAsAny[DesignSettings], BeforeValidator(_settings_of_method)], ...],
        Field(min_length=1, max_length=limits.MAX_DESIGNS),
    ]
    scenarios: Annotated[tuple[Scenario, ...], Field(max_length=limits.MAX_SCENARIOS)] = ()
    generated_scenarios: Literal["even", "varied"] = "even"
    """The scenarios made for a study with none. The window writes "varied", with more shapes."""
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    protocol_design: ShortText | None = None
    protocol_text: ProtocolText = Field(default_factory=dict)
    """What the user has typed in the protocol's blanks."""
    pins: Annotated[tuple[Pin, ...], Field(max_length=limits.MAX_PINS)] = ()
    results: SavedResults | None = None
    trial: TrialRecord = Field(default_factory=TrialRecord)
    finished_trial: Annotated[
        tuple[DoseTotal, ...], Field(max_length=limits.MAX_DOSES_EACH_OF_TWO**2)
    ] = ()

    def essence(self) -> dict[str, Any]:
        """All that the simulation depends on."""
        aside = {
            "format",
            "version",
            "title",
            "notes",
            "questions",
            "protocol_design",
            "protocol_text",
        }
        essence = self.model_dump(mode="json", exclude=aside | RECORDS)
        essence["agents"] = [
            each.model_dump(mode="json", exclude_none=True, exclude={"adult_dose"})
            for each in self.agents
        ]
        for key in ("earlier_trials", "unavailable", "arms", "within"):
            if not essence[key]:
                del essence[key]
        for scenario in essence["scenarios"]:
            for curves, key in product((scenario, *scenario["subgroups"]), _LATER_KEYS):
                if curves.get(key) is None:
                    curves.pop(key, None)
            if scenario["late_share"] == EVEN_ONSET:
                del scenario["late_share"]
        if self.scenarios or self.generated_scenarios == "even":
            del essence["generated_scenarios"]
        if self.timing.cycles == 1:
            del essence["timing"]["cycles"], essence["timing"]["leave_per_cycle"]
        later = ("timing", "non_evaluable"), ("simulation", "exact"), ("simulation", "as_run")
        for group, key in later:
            if not essence[group][key]:
                del essence[group][key]
        for entry, settings in zip(essence["designs"], self.designs, strict=True):
            # Results saved before these keys existed still belong to a study with them off.
            for key in settings.unused_later_keys():
                entry.pop(key, None)
            for key in settings.second_stage.unused_later_keys() if settings.second_stage else ():
                del entry["second_stage"][key]
            # Where a prior follows the doses, stating a key's usual value is not leaving it out.
            if entry.get("prior_follows_doses"):
                entry["stated"] = sorted(settings.model_fields_set)
        if self.trial.amendments:
            # The prior comes from the first version.
            essence["amendments"] = [each.before for each in self.trial.amendments]
        return essence

    @property
    def removed_doses(self) -> tuple[int, ...]:
        """The doses that are here only for their patients. A study's own file has none."""
        return ()

    @property
    def step_up(self) -> StepUp | None:
        """Only a study of one drug has it."""
        return self.agents[0].step_up

    @property
    def noun(self) -> str:
        """What it is called in a sentence about its course."""
        return "arm" if self.within else "trial"

    def without_records(self) -> "Study":
        """The study with no patients or results, for a protocol, a pin or another process."""
        kept = {key: getattr(self, key) for key in self.model_fields_set - RECORDS}
        if self.trial.amendments:
            kept["trial"] = TrialRecord(design=self.trial.design, amendments=self.trial.amendments)
        return type(self).model_construct(**kept)
