"""The way from a command to ROS, which may not be installed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import SetupError

if TYPE_CHECKING:
    from ..nodes.client.remote import Remote


def connect(namespace: str) -> Remote:
    """A client of the graph in `namespace`, or `SetupError` if there is no ROS."""
    try:
        from ..nodes.client.remote import Remote
    except ImportError as error:
        raise SetupError(
            f"this command needs ROS 2 ({error}). On Linux x86-64 `make setup` installs it; "
            "elsewhere build the package with colcon. `simulate` runs without ROS"
        ) from None
    return Remote(namespace)
