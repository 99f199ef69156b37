"""The client of Qualisys Track Manager (QTM)."""

from ..pose_source import MocapCounts
from .client import QualisysClient

__all__ = ["MocapCounts", "QualisysClient"]
