"""The bridge of a line-commutated converter (Yalcin and Arifoglu, 2017), in per unit.

The valve-side voltage v equals the ideal no-load DC voltage. `current` is positive out of the DC
grid, so for an inverter. The transformer is a `Stations` circuit without filter or reactor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._case.types import Array
from ..idx_lcc import LIMIT_ALPHA, LIMIT_GAMMA, LIMIT_NO_ANGLE, LIMIT_NONE

_COSINE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Bridges:
    commutation: Array
    alpha_min: Array
    gamma_min: Array
    """Radians, like `alpha_min`."""
    share: Array
    current_order: Array
    tap_min: Array
    tap_max: Array
    tap_step: Array

    def internal_voltage(self, vdc: Array, current: Array) -> Array:
        """v cos(theta): above the DC voltage for rectifiers and inverters alike."""
        return vdc + self.commutation * np.abs(current)

    def least_angle(self, current: Array) -> Array:
        return np.where(current > 0, self.gamma_min, self.alpha_min)

    def angles(self, v: Array, vdc: Array, current: Array) -> tuple[Array, Array, Array]:
        """Control angle, power factor angle and limit code. An imaginary angle is given as 0."""
        cosine = self.internal_voltage(vdc, current) / v
        highest = np.cos(np.maximum(self.least_angle(current), 0))
        code = np.where(current > 0, LIMIT_GAMMA, LIMIT_ALPHA)
        code[cosine <= highest + _COSINE_TOLERANCE] = LIMIT_NONE
        code[cosine > 1 + _COSINE_TOLERANCE] = LIMIT_NO_ANGLE
        theta, phi = np.arccos(np.clip([cosine, vdc / v], -1, 1))
        return theta, phi, code


def reactive_demand(v2: Array, vdc: Array, current: Array) -> tuple[Array, Array, Array, Array]:
    """Reactive power drawn by a bridge, and its derivatives by v^2, `vdc` and `current`.

    Where v is below `vdc` no real angle exists. The modulus is taken there, as the paper's tap
    search does, so that the search can pass through such points.
    """
    gap = v2 - vdc * vdc
    root = np.sqrt(np.abs(gap))
    by_v2 = np.abs(current) * np.sign(gap) / (2 * np.maximum(root, 1e-6))
    return np.abs(current) * root, by_v2, -2 * vdc * by_v2, np.sign(current) * root
