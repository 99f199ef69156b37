"""Loads a user's own code, which is named `module:name` or `file.py:name`.

Loading runs that code. So a name may come from the user's command, settings or car file, but never
from a bag or from a change of parameters while driving.
"""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from .errors import InputError

_T = TypeVar("_T")
_FILE_MODULE = "_user_code_"


def load(name: str, *, run_as: str = "") -> Any:
    """The object that `name` stands for, or an `InputError` with the cause.

    A file may import its neighbours, and a module may lie in the working folder. A file runs once
    for each content. With `run_as` it runs every time, as the module of that name.
    """
    source, attribute = split(name)
    with blamed_on(f"cannot load {name}"), contextlib.redirect_stdout(sys.stderr):
        module = _file(source, run_as) if source.endswith(".py") else _module(source)
        return getattr(module, attribute)


def load_class(name: str, base: type[_T]) -> type[_T]:
    """The subclass of `base` that `name` stands for."""
    found = load(name)
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{name} must be a subclass of {base.__name__}")
    return found


def load_instance(name: str, *arguments: Any, methods: Iterable[str] = (), run_as: str = "") -> Any:
    """An object with these `methods`. A class or function is called with `arguments` to make it."""
    found = load(name, run_as=run_as)
    if inspect.isclass(found) or inspect.isfunction(found):
        with blamed_on(f"cannot load {name}"), contextlib.redirect_stdout(sys.stderr):
            found = found(*arguments)
    for method in methods:
        if not callable(getattr(found, method, None)):
            raise InputError(f"{name} has no method {method}")
    return found


def split(name: str) -> tuple[str, str]:
    """The module or file in `name`, and the name within it. This runs no code."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute.isidentifier():
        raise InputError(f"code is named `module:name` or `file.py:name`, not {name[:100]!r}")
    return source, attribute


def relative_to(folder: str | Path, name: str) -> str:
    """`name` with the path of its file taken from `folder`. Any other name stays as it is."""
    if ".py:" not in name:
        return name
    return os.path.join(Path(folder).absolute(), os.path.expanduser(name))


def name_of(code: type) -> str:
    """The name under which `load` finds a class again."""
    if code.__module__.startswith(_FILE_MODULE):
        return f"{sys.modules[code.__module__].__file__}:{code.__name__}"
    return f"{code.__module__}:{code.__name__}"


@contextlib.contextmanager
def blamed_on(culprit: str) -> Iterator[None]:
    """Turn whatever a user's code raises into an `InputError` that begins with `culprit`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"{culprit}: {type(error).__name__}: {error}") from error


def _module(source: str) -> ModuleType:
    _search_in(Path.cwd())
    return importlib.import_module(source)


def _file(source: str, run_as: str) -> ModuleType:
    path = Path(source).expanduser().resolve()
    code = path.read_bytes()
    name = run_as or _FILE_MODULE + hashlib.sha256(os.fsencode(path) + code).hexdigest()[:16]
    if name in sys.modules and not run_as:
        return sys.modules[name]
    _search_in(path.parent)
    # Dataclasses and pickled torch models look their module up by name.
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _search_in(folder: Path) -> None:
    # It stays, for imports inside functions. It comes last, so that it hides no installed package.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
