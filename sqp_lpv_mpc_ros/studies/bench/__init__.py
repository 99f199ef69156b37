"""The benchmark: our controller and its peers on the racing problem. See `docs/performance.md`."""

from .studies import compare, growth
from .tables import comparison_text, growth_text

__all__ = ["compare", "comparison_text", "growth", "growth_text"]
