"""The ROS namespace that holds one car's nodes."""

import re

from .errors import InputError

DEFAULT_NAMESPACE = "/car"
_VALID = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")
_LONGEST = 100  # DDS names have 255 characters, with prefixes and the longest service name


def parse_namespace(text: str) -> str:
    """`text` with one leading slash and no trailing one, or `InputError`."""
    namespace = f"/{text.strip().strip('/')}"
    if len(namespace) > _LONGEST or not _VALID.fullmatch(namespace.rstrip("/")):
        raise InputError(
            f"namespace {text[:_LONGEST]!r} must be up to {_LONGEST} letters, digits and "
            "underscores, and start with a letter"
        )
    return namespace
