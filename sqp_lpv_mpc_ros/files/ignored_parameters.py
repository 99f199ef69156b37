"""Finds what a node's `--params-file` and `-p` arguments meant for it, but had no effect on it."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from ..errors import InputError
from .parameter_files import EVERY_NODE, Section, read_sections


def ignored_parameters(
    arguments: Sequence[str], node: str, received: Collection[str], known: Collection[str]
) -> Iterator[str]:
    """A warning for each such value. ROS merges all sections, so only the files can tell.

    `received` are the names that ROS gave the node, and `known` every node's `NODE.NAME`.
    """
    for flag, value in itertools.pairwise(arguments):
        if flag in ("-p", "--param"):
            target, _, name = value.partition(":=")[0].rpartition(":")
            if target in ("", node):
                yield from _of_other_nodes(flag, node, [name], known)
        elif flag == "--params-file":
            try:
                sections = read_sections(Path(value))
            except InputError:
                continue  # ROS has accepted the file, so its values stand
            yield from _in_file(value, sections, node, received, known)


def _in_file(
    file: str, sections: list[Section], node: str, received: Collection[str], known: Collection[str]
) -> Iterator[str]:
    own = [section for section in sections if section.node == node and section.values]
    for section in own:
        yield from _of_other_nodes(file, node, [n for n in section.values if n in received], known)
    if own and not any(set(section.values) <= set(received) for section in own):
        yield f"{file}: its section for {node} is not for this namespace; call it /**/{node}"
    nodes = {name.partition(".")[0] for name in known} | {EVERY_NODE}
    for section in sections:
        alike = section.node not in nodes and difflib.get_close_matches(
            section.node, [node], 1, 0.8
        )
        if alike and not own and any(f"{node}.{name}" in known for name in section.values):
            yield f"{file}: the section {section.node[:100]!r} is ignored, as this node is {node}"


def _of_other_nodes(
    place: str, node: str, names: Sequence[str], known: Collection[str]
) -> Iterator[str]:
    for name in names:
        owners = [full.partition(".")[0] for full in known if full.partition(".")[2] == name]
        if owners and node not in owners:
            yield f"{place}: {node} ignores {name}, which is a setting of {' and '.join(owners)}"
