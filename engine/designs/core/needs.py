"""What a method needs of a trial, which decides how it is simulated and what is entered for it."""

from dataclasses import dataclass

from engine.patients.traits import COVARIATES, GRADE, RESPONSE, Exposure, Trait


@dataclass(frozen=True)
class Needs:
    traits: tuple[Trait, ...] = ()
    """What the method uses of a patient, besides the dose and the DLT."""
    pending: bool = False
    """Whether it decides while patients are still being watched. If not, it waits for them."""
    pending_as_clear: bool = False
    """Whether a pending patient counts towards a dose's patients, as free of DLT."""
    dlt_days: bool = False
    later_cycles: bool = False
    """Whether it reads `Trials.later`. It is then judged by the DLT rate over all cycles."""
    uniforms: bool = False
    """Whether it draws by lot, from `Trials.uniforms`."""
    barred: bool = False
    """Whether it chooses around `Trials.barred`. If not, the rules lower its dose afterwards."""
    only_counts: bool = False
    """Whether it reads only its counts and its last cohort, and so has exact results."""
    ignores: tuple[str, ...] = ()
    """The study's settings that have no effect on its decisions."""
    own_keys: tuple[str, ...] = ()
    """The keys of rules that the method applies itself, in its published way."""
    conflicting_keys: tuple[str, ...] = ()
    """The keys of rules that would override what the method is for."""

    @property
    def response(self) -> bool:
        """A method that needs response is judged by the best dose, and not by the MTD."""
        return RESPONSE in self.traits

    @property
    def grades(self) -> bool:
        return GRADE in self.traits

    @property
    def covariates(self) -> bool:
        return COVARIATES in self.traits

    @property
    def exposure(self) -> Exposure | None:
        return next((each for each in self.traits if isinstance(each, Exposure)), None)
