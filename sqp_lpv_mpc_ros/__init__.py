"""SQP and LPV model predictive control for miniature race cars."""

from pkgutil import extend_path

# Lets a checkout find the generated `msg` package of an installed copy.
__path__ = extend_path(__path__, __name__)

__version__ = "0.1.0"
