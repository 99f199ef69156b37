"""Who may watch and who may drive.

A browser lets any page send requests to this machine, so loopback alone protects nothing.
"""

from __future__ import annotations

import ipaddress
import secrets
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit


class Access:
    """Judges requests by their headers. The token is new each time the viewer starts."""

    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(16)
        self._names = {"localhost", host.lower()}
        if _is_address(host) and not ipaddress.ip_address(host).is_loopback:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}

    def refusal(self, headers: Mapping[str, str]) -> str:
        """Why a request must come from another site's page; empty if it need not."""
        host = headers.get("Host", "")
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        # Another site can point its own name at this machine, but it cannot be an address.
        if name not in self._names and not _is_address(name):
            return "unknown host name; open the viewer by its address"
        foreign = headers.get("Origin", f"http://{host}") != f"http://{host}"
        if foreign or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return "requests from other pages are refused; paste the address into the address bar"
        return ""

    def may_control(self, headers: Mapping[str, str]) -> bool:
        """Whether a request carries the token."""
        given = headers.get("Authorization", "").encode(errors="replace")
        return secrets.compare_digest(given, f"Bearer {self.token}".encode())


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
