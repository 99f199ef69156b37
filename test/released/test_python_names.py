"""Every module, function, class, method and argument of release 0.1.0 is still there.

`python_names.txt` lists them by module. An argument that ends in `=` had a default.
"""

import importlib
import inspect
import pickle
import re
from pathlib import Path

import pytest

LISTING = Path(__file__).with_name("python_names.txt").read_text()
MODULES = dict(re.findall(r"^\[(.*)\]\n((?:[^\[].*\n)*)", LISTING, re.MULTILINE))


def broken_calls(function, released):
    """How a call that the released signature allowed could fail or mean something else now."""
    signature = inspect.signature(function)
    signature = signature.replace(
        parameters=[item for item in signature.parameters.values() if item.name != "self"]
    )
    words = released.split(", ") if released else []
    names = [word.rstrip("=") for word in words if word != "*"]
    positional = names[: words.index("*")] if "*" in words else names
    if list(signature.parameters)[: len(positional)] != positional:
        yield f"the order of arguments is now {signature}"
    required = [name for name in names if name in words]
    for given in (names, required):
        try:
            signature.bind(*positional[: len(set(given) & set(positional))])
        except TypeError as error:
            if "too many" in str(error):
                yield str(error)
        try:
            signature.bind(**dict.fromkeys(given))
        except TypeError as error:
            yield str(error)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_a_released_module_has_its_names_and_arguments(name, request):
    if name.startswith("nodes."):
        request.getfixturevalue("ros")
    module = importlib.import_module(f"sqp_lpv_mpc_ros.{name}".rstrip("."))
    problems = []
    for line in MODULES[name].splitlines():
        path, call, arguments = line.removesuffix(")").partition("(")
        found = module
        for part in path.split("."):
            found = getattr(found, part, problems)
        if found is problems:
            problems.append(f"{path} is gone")
        elif call:
            problems += [f"{path}: {problem}" for problem in broken_calls(found, arguments)]
    assert not problems


def test_an_old_path_gives_the_same_module():
    import sqp_lpv_mpc_ros.analysis.bags.reader
    from sqp_lpv_mpc_ros.bags import reader
    from sqp_lpv_mpc_ros.racing import car
    from sqp_lpv_mpc_ros.racing.vehicle import car as new_car

    assert car is new_car
    assert sqp_lpv_mpc_ros.analysis.bags.reader is reader
    assert reader.__spec__.name == "sqp_lpv_mpc_ros.bags.reader"


def test_a_pickle_finds_a_moved_class():
    from sqp_lpv_mpc_ros.racing.vehicle.car import Car

    assert pickle.loads(b"csqp_lpv_mpc_ros.racing.car\nCar\n.") is Car


def test_a_module_that_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("sqp_lpv_mpc_ros.analysis.bags.nothing")
