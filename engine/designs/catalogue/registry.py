"""Finds the methods. Each is a file in a family's folder, named for its key, that sets `METHOD`."""

import importlib
import pkgutil
from functools import partial
from typing import Any

from engine.designs.contract.design import Design
from engine.study.settings import SETTINGS_OF, DesignSettings

FAMILIES = tuple(
    f"engine.designs.methods.{name}"
    for name in ("rule_based", "interval", "crm", "overdose", "response", "two_drugs", "subgroups")
)
_MODULES: dict[str, str] = {}


def discover() -> None:
    """Go by the names of the files, and import none."""
    _MODULES.clear()
    for family in FAMILIES:
        for file in pkgutil.iter_modules(importlib.import_module(family).__path__):
            if not file.ispkg:
                _MODULES[file.name] = f"{family}.{file.name}"
    SETTINGS_OF.clear()
    SETTINGS_OF.update({name: partial(_settings_of, name) for name in _MODULES})


def method_names() -> tuple[str, ...]:
    return tuple(sorted(_MODULES))


def method(name: str) -> type[Design[Any]]:
    """A method is imported when first named, so a study waits only for those that it uses."""
    return importlib.import_module(_MODULES[name]).METHOD


def all_methods() -> dict[str, type[Design[Any]]]:
    """Every method by its key, in the order in which they are offered."""
    found = {name: method(name) for name in method_names()}
    return dict(sorted(found.items(), key=lambda item: item[1].about.rank))


def _settings_of(name: str) -> type[DesignSettings]:
    return method(name).Settings


discover()
