"""An error in a method that Qt calls must reach the error dialog, and not end the program."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def may_fail(override: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Guards an override that does real work, and that Qt calls while our code waits on Qt.

    Python 3.11 makes no object of an error such as a bad index until something catches it.
    PySide 6.12 crashes on one that has none.
    """

    @wraps(override)
    def caught(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        try:
            return override(*arguments, **named)
        except Exception:
            raise

    return caught
