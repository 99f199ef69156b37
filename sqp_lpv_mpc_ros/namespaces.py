"""The ROS namespace and domain that hold one car's nodes."""

import re
from collections.abc import Mapping

from .errors import InputError

DEFAULT_NAMESPACE = "/car"
_VALID = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")
_LONGEST = 100  # DDS names have 255 characters, with prefixes and the longest service name
_LAST_DOMAIN = 232  # beyond it, DDS runs out of ports


def parse_namespace(text: str) -> str:
    """`text` with one leading slash and no trailing one, or `InputError`."""
    namespace = f"/{text.strip().strip('/')}"
    if len(namespace) > _LONGEST or not _VALID.fullmatch(namespace.rstrip("/")):
        raise InputError(
            f"namespace {text[:_LONGEST]!r} must be up to {_LONGEST} letters, digits and "
            "underscores, and start with a letter"
        )
    return namespace


def parse_domain(environment: Mapping[str, str]) -> int:
    """The ROS domain that an environment asks for, or `InputError`."""
    text = environment.get("ROS_DOMAIN_ID") or "0"
    if not (text.isdecimal() and int(text) <= _LAST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID must be from 0 to {_LAST_DOMAIN}, not {text[:20]!r}")
    return int(text)
