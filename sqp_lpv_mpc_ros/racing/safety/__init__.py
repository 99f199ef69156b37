"""Whether the car may drive, and what it is sent when it may not."""

from .faults import Fault, FaultKind
from .gate import Gate
from .machine import Mode, Safety
from .settings import SafetySettings

__all__ = ["Fault", "FaultKind", "Gate", "Mode", "Safety", "SafetySettings"]
