"""The client of Qualisys Track Manager (QTM)."""

from .client import MocapCounts, QualisysClient

__all__ = ["MocapCounts", "QualisysClient"]
