"""SQP and LPV model predictive control for miniature race cars."""

from pkgutil import extend_path

from . import moved

# Lets a checkout find the generated `msg` package of an installed copy.
__path__ = extend_path(__path__, __name__)
moved.install()

__version__ = "0.1.0"
