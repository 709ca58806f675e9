"""Type aliases used throughout the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Case = dict[str, Any]
Options = dict[str, Any]
