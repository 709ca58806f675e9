"""Power flow and optimal power flow for mixed 50/60 Hz, low-frequency AC and HVDC grids."""

from ._version import __version__ as __version__
from .api import *  # noqa: F403
from .api import __all__ as __all__
from .api import __getattr__ as __getattr__
