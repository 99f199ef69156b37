"""The commands, flags, JSON keys, parameters, topics and messages of release 0.1.0 all remain."""

import sys
from pathlib import Path

import pytest
from recorded_run import FORMAT_1

sys.path.append(str(Path(__file__).parent))
import surface

RELEASED = Path(__file__).with_name("surface.txt").read_text().splitlines()


def missing(present, *beginnings):
    released = [line for line in RELEASED if line.startswith(beginnings)]
    assert released
    return sorted(set(released) - set(present))


def test_commands_and_flags():
    assert missing(surface.commands(), "command ") == []


def test_parameters_keep_their_types_and_take_what_they_took():
    assert missing(surface.parameter_lines(), "parameter ") == []
    known = surface.parameters()
    for _, name, low, high in (line.split() for line in RELEASED if line.startswith("range ")):
        assert known[name].low <= float(low) <= float(high) <= known[name].high, name


def test_no_message_has_changed():
    assert missing(surface.messages(Path(__file__).parents[2]), "message ") == []


def test_launch_arguments():
    assert missing(surface.launch_arguments(), "launch ") == []


def test_topics_and_services(ros):
    assert missing(surface.topics(), "topic ", "service ") == []


@pytest.mark.slow
@pytest.mark.parametrize("command", surface.quick_runs("", ""))
def test_json_keys(cli, command, tmp_path):
    result = cli(command, *surface.quick_runs(FORMAT_1, tmp_path)[command], "--json")
    assert result.status == 0
    assert missing(surface.json_keys(command, result.json), f"json {command} ") == []
