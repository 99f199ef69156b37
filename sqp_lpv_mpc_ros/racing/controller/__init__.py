"""The contouring controller."""

from .controller import Controller
from .refusals import MAX_FAILURES

__all__ = ["MAX_FAILURES", "Controller"]
