"""The contouring controller."""

from .controller import MAX_FAILURES, Controller

__all__ = ["MAX_FAILURES", "Controller"]
