"""Whether the car may drive, and what it is sent when it may not."""

from .machine import Mode, Safety, SafetySettings

__all__ = ["Mode", "Safety", "SafetySettings"]
