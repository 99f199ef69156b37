"""SQP and LPV model predictive control for miniature race cars. See docs/python.md."""

import importlib
from pkgutil import extend_path
from typing import Any

from . import moved

# Lets a checkout find the generated `msg` package of an installed copy.
__path__ = extend_path(__path__, __name__)
moved.install()

__version__ = "0.2.0"
__all__ = [
    "Car",
    "Controller",
    "Estimate",
    "InputError",
    "Term",
    "Track",
    "load_car",
    "load_track",
    "make_controller",
    "run_arrays",
    "setting",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Launch files import this package on a Python that may lack CasADi and SciPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(".interface", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
