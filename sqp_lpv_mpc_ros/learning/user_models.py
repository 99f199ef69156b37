"""Loads a user's own residual model by name. This runs the user's code."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import sys
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from ..mpc import ResidualModel


def load_user_model(name: str) -> ResidualModel:
    """The object named `module:name` or `file.py:name`, or what that class or function returns."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(f"a model is named `module:name` or `file.py:name`, not {name[:100]!r}")
    try:
        model = getattr(_module(source), attribute)
        if inspect.isclass(model) or inspect.isfunction(model):
            model = model()
    except Exception as error:
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from error
    if not callable(getattr(model, "value_and_jacobian", None)):
        raise InputError(f"{name} has no method value_and_jacobian(y)")
    return model


def _module(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    path = Path(source).expanduser()
    spec = importlib.util.spec_from_file_location(f"_residual_model_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError(source)
    # Dataclasses and pickled torch models look their module up by name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
