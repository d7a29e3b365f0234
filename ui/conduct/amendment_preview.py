"""What an amendment would do to the next advice and to the forecast."""

from dataclasses import dataclass, replace

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError
from engine.common.wording import counted, percent, sentences
from engine.conduct.advice import Consultation
from engine.conduct.arms import ArmsConsultation
from engine.conduct.changes import changes_between
from engine.conduct.forecast import Forecasting, affordable_trials, obstacle_to_forecast
from engine.report.forecast_words import forecast_in_brief
from engine.report.ladders import standing_table
from engine.report.standing import todays_headline
from engine.study.model import Study
from engine.study.versions import doses_followed, versions_of
from ui.conduct.state import consulted_on, each_arm

_WORK = 1_500_000
_NOTICED = 0.005


@dataclass(frozen=True)
class Preview:
    """Each pair is before the amendment, and after it."""

    changes: list[str]
    consulted: tuple[Consultation | ArmsConsultation, ...] = ()
    refusal: str = ""
    forecasts: tuple[str, str] | None = None
    trials: int = 0

    @classmethod
    def of(cls, now: Study, amended: Study) -> "Preview":
        *_, old, new = versions_of(amended)
        changes = [each.in_words() for each in changes_between(old.study, new.study)]
        if not changes:
            return cls([])
        try:
            before, after = (consulted_on(each, each.trial.design, {}) for each in (now, amended))
        except InputError as error:
            return cls(changes, refusal=f"There would be no advice yet. {error.problems[0]}")
        return cls(changes, (before, after))

    @property
    def why_no_forecast(self) -> str:
        for each in self.consulted:
            if isinstance(each, ArmsConsultation):
                return "None for a study with arms."
            if obstacle_to_forecast(each.data.design):
                return "None for a model of every cycle."
        return ""

    def with_forecasts(self, cancelled: Cancelled) -> "Preview":
        if not self.consulted or self.why_no_forecast:
            return self
        pair = [each_arm(each)[0] for each in self.consulted]
        trials = min(affordable_trials(each, 1, _WORK) for each in pair)
        before, after = (
            forecast_in_brief(
                each, Forecasting.of(each, trials, only_from_data=True).run(cancelled)
            )
            for each in pair
        )
        return replace(self, forecasts=(before, after), trials=trials)

    @property
    def advice(self) -> list[str]:
        return [
            "\n".join(f"{name.text}: {said.text}" for name, said, _ in standing_table(each).rows)
            if isinstance(each, ArmsConsultation)
            else todays_headline(each)
            for each in self.consulted
        ]

    @property
    def alerts(self) -> list[str]:
        """The copy that is being amended is not sealed yet, which is no fault of the record."""
        alerts = self.consulted[1].advice.alerts if self.consulted else ()
        return [each.text for each in alerts if each.code != "record_edited"]

    @property
    def note(self) -> str:
        """How far the estimates move, and what the forecast rests on."""
        if not self.consulted:
            return ""
        moves = [
            abs(now.belief.toxicity[new] - was.belief.toxicity[old])
            for was, now in zip(*map(each_arm, self.consulted), strict=False)
            for old, new in doses_followed(*(e.data.design.plan.grid for e in (was, now))).items()
        ]
        most = max((each for each in moves if each >= _NOTICED), default=0)
        return sentences(
            f"The estimated DLT rates move by up to {percent(most, 0)[:-1]} in 100."
            if most
            else "The estimated DLT rates at the other doses do not move.",
            self.trials
            and f"The forecast is of {counted(self.trials, 'trial')}, as the data suggest.",
        )
