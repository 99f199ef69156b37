"""One page, with figures and tables, about one or several runs."""

from .drive import Drive
from .logged import logged_drive
from .recorded import recorded_drives
from .tables import summary
from .writing import add_optimal_line, write_report

__all__ = [
    "Drive",
    "add_optimal_line",
    "logged_drive",
    "recorded_drives",
    "summary",
    "write_report",
]
