"""Lists what programs outside Python see of this package. `surface.txt` is its output for 0.1.0."""

import hashlib
import importlib
from pathlib import Path

import typer

from sqp_lpv_mpc_ros.cli.main import COMMANDS
from sqp_lpv_mpc_ros.nodes.bag_settings import PlayerSettings
from sqp_lpv_mpc_ros.nodes.graph import GraphConfig
from sqp_lpv_mpc_ros.nodes.launch_arguments import race_arguments


def commands():
    def describe(name, command):
        for inner_name, inner in getattr(command, "commands", {}).items():
            yield from describe(f"{name} {inner_name}", inner)
        arguments = [item for item in command.params if item.param_type_name == "argument"]
        yield f"command {name} needs {sum(item.required for item in command.params)}"
        for place, item in enumerate(arguments):
            yield f"command {name} argument {place} {item.name}"
        for item in command.params:
            for flag in (*item.opts, *item.secondary_opts) * (item not in arguments):
                kind = "flag" if item.is_flag else "list" if item.multiple else "value"
                yield f"command {name} {flag} {kind}"

    for name in COMMANDS:
        run = importlib.import_module(f"sqp_lpv_mpc_ros.cli.{name}").run
        if not isinstance(run, typer.Typer):
            run, function = typer.Typer(add_completion=False), run
            run.command()(function)
        lines = describe(name, typer.main.get_command(run))
        yield from (line for line in lines if "-completion" not in line)


def parameters():
    player = {f"player.{name}": item for name, item in PlayerSettings.declarations().items()}
    return {**GraphConfig.declarations(), **player}


def parameter_lines():
    for name, item in parameters().items():
        yield f"parameter {name} {type(item.default).__name__}"
        yield from [f"parameter {name} live"] * item.live
        yield from (f"parameter {name} takes {choice}" for choice in item.choices)
        yield from [f"range {name} {item.low} {item.high}"] * (item.low is not None)


def messages(root):
    for path in sorted(Path(root, "msg").glob("*.msg")):
        yield f"message {path.stem} {hashlib.sha256(path.read_bytes()).hexdigest()[:16]}"


def launch_arguments():
    from sqp_lpv_mpc_ros.nodes.replay_graph import ARGUMENTS

    files = {"sim": race_arguments("", hardware=False), "lab": race_arguments("", hardware=True)}
    for file, arguments in {**files, "replay": ARGUMENTS}.items():
        yield from (f"launch {file} {argument.name}" for argument in arguments)


def topics():
    from sqp_lpv_mpc_ros.nodes import topics
    from sqp_lpv_mpc_ros.nodes.viewer import standard

    names = ("ODOMETRY", "PATH", "UNCERTAINTY_MARKERS", "TRACK_MARKERS")
    for item in (*vars(topics).values(), *(getattr(standard, name) for name in names)):
        if isinstance(item, topics.Topic):
            qos = item.qos.reliability.name, item.qos.durability.name
            yield f"topic {item.name} {item.type.__name__} {' '.join(qos)}"
        elif isinstance(item, topics.Service):
            yield f"service {item.name} {item.source}"


def json_keys(name, value, path=""):
    """Every key of a command's result, however deep."""
    if isinstance(value, list):
        yield from json_keys(name, value[0], path) if value else ()
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"json {name} {path}{key}"
            yield from json_keys(name, item, f"{path}{key}.")


def quick_runs(bag, folder):
    """A short run of each command that needs no graph and takes no minutes."""
    return {
        "simulate": ["--ideal", "--laps", "1"],
        "track": ["demo"],
        "raceline": [],
        "replay": [bag],
        "report": [bag, "-o", f"{folder}/report"],
        "estimate": [bag],
    }
