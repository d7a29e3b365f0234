"""The versions on which a result rests."""

import platform

import numpy
import pydantic
import scipy


def libraries() -> str:
    return (
        f"Python {platform.python_version()}, NumPy {numpy.__version__}, "
        f"SciPy {scipy.__version__} and pydantic {pydantic.__version__}"
    )
