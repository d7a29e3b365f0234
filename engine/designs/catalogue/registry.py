"""Finds the methods and the rules. Each is one file, and nothing else lists it."""

import importlib
import pkgutil
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

from engine.designs import methods, rules
from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts, ModelsAllArms
from engine.designs.core.about import About
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Rule
from engine.designs.core.text import MethodText
from engine.study.settings import SETTINGS_OF, DesignSettings
from engine.study.values import Frozen

_MODULES: dict[str, str] = {}


@dataclass(frozen=True)
class MethodEntry:
    """A method before it has settings or a study."""

    method: type[Method[Any]]
    text: type[MethodText[Any]]

    @property
    def about(self) -> About:
        return self.text.about

    @property
    def needs(self) -> Needs:
        return self.method.needs

    @cached_property
    def Settings(self) -> type[DesignSettings]:
        """The method's own settings, and those of every rule."""
        return _with_rules(self.method.Settings)

    @property
    def doses_by_subgroup(self) -> bool:
        return issubclass(self.method, DosesBySubgroup)

    @property
    def models_all_arms(self) -> bool:
        return issubclass(self.method, ModelsAllArms)

    @property
    def sizes_own_cohorts(self) -> bool:
        return issubclass(self.method, DosesBySubgroup | FillsOwnCohorts)

    @property
    def has_orderings(self) -> bool:
        """Whether a method for two drugs also suits one whose levels are not fully ordered."""
        return "orderings" in self.method.Settings.model_fields

    @property
    def runs_along_a_path(self) -> bool:
        """Whether a method for one drug can treat a path through combinations as its doses."""
        has_own_doses = self.doses_by_subgroup or self.models_all_arms or self.needs.later_cycles
        return not has_own_doses and "pk" not in self.method.Settings.model_fields

    def dose_order(self, drugs: int) -> DoseOrder:
        if self.about.drugs == 2:
            return DoseOrder.PARTIAL
        return DoseOrder.PATH if drugs == 2 else DoseOrder.LADDER

    def supported_keys(self, drugs: int) -> tuple[str, ...]:
        """The keys of rules that the method supports, in a study of so many drugs."""
        return self.keys_in(self.dose_order(drugs))

    def keys_in(self, order: DoseOrder) -> tuple[str, ...]:
        needs = self.needs
        found = {key for each in all_rules() for key in each.supported_keys(self.method, order)}
        found = found.union(needs.own_keys).difference(needs.conflicting_keys)
        return tuple(key for key in rule_keys() if key in found)


class _Pickled(Frozen):
    """A class that is made at run time has no name by which a worker could import it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank_settings, (dict(self)["method"],), self.__getstate__()


def _with_rules(own: type[DesignSettings]) -> type[DesignSettings]:
    added = [each.Settings for each in all_rules() if not issubclass(own, each.Settings)]
    bases = [each for each in added if not any(each in other.__mro__[1:] for other in added)]
    settings: Any = type(own.__name__, (own, *bases, _Pickled), {"__module__": __name__})
    settings.rule_keys = tuple(key for key in rule_keys() if key != "safety_net")
    return settings


@cache
def shared_settings() -> type[DesignSettings]:
    """The settings that belong to no one method, with those of every rule."""
    return _with_rules(DesignSettings)


def _blank_settings(name: str) -> DesignSettings:
    return object.__new__(_settings_of(name))


def discover() -> None:
    """Go by the names of the files, and import none."""
    _MODULES.clear()
    for family in pkgutil.iter_modules(methods.__path__, f"{methods.__name__}."):
        if not family.name.endswith(".parts"):
            for file in pkgutil.iter_modules(importlib.import_module(family.name).__path__):
                if not file.ispkg:
                    _MODULES[file.name] = f"{family.name}.{file.name}"
    SETTINGS_OF.clear()
    SETTINGS_OF.update({name: partial(_settings_of, name) for name in _MODULES})
    method.cache_clear()
    all_rules.cache_clear()
    shared_settings.cache_clear()


def method_names() -> tuple[str, ...]:
    return tuple(sorted(_MODULES))


@cache
def method(name: str) -> MethodEntry:
    """A method is imported when first named, so a study waits only for those that it uses."""
    module = importlib.import_module(_MODULES[name])
    return MethodEntry(module.METHOD, module.TEXT)


def all_methods() -> dict[str, MethodEntry]:
    """Every method by its key, in the order in which they are offered."""
    found = {name: method(name) for name in method_names()}
    return dict(sorted(found.items(), key=lambda item: item[1].about.rank))


@cache
def all_rules() -> tuple[type[Rule[Any]], ...]:
    """Every rule, in the order in which they act."""
    names = (each.name for each in pkgutil.iter_modules(rules.__path__) if each.name != "parts")
    found = (importlib.import_module(f"{rules.__name__}.{name}").RULE for name in names)
    return tuple(sorted(found, key=lambda rule: (rule.phase, rule.rank, rule.keys)))


def rule_keys() -> tuple[str, ...]:
    return tuple(key for each in all_rules() for key in each.keys)


def _settings_of(name: str) -> type[DesignSettings]:
    return method(name).Settings


discover()
