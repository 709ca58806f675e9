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
_LEAST_GAP = 1e-12


def inverts(current: Array) -> Array:
    """An idle bridge counts as an inverter, whatever sign rounding gives its current."""
    return current > -1e-7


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
        return np.where(inverts(current), self.gamma_min, self.alpha_min)

    def angles(self, v: Array, vdc: Array, current: Array) -> tuple[Array, Array, Array]:
        """Control angle, power factor angle and limit code. An imaginary angle is given as 0."""
        cosine = self.internal_voltage(vdc, current) / v
        code = np.where(inverts(current), LIMIT_GAMMA, LIMIT_ALPHA)
        code[cosine <= self._highest_cosine(current) + _COSINE_TOLERANCE] = LIMIT_NONE
        code[cosine > 1 + _COSINE_TOLERANCE] = LIMIT_NO_ANGLE
        theta, phi = np.arccos(np.clip([cosine, vdc / v], -1, 1))
        return theta, phi, code

    def reactive_demand(self, v2: Array, vdc: Array, current: Array) -> tuple[Array, ...]:
        """Reactive power drawn, and its derivatives by v^2, `vdc` and `current`.

        It is |current| sqrt(v^2 - vdc^2). Below the v at which the control angle turns imaginary,
        and so no solution is accepted, the root goes on along its tangent: Newton's method can
        then pass through such points.
        """
        size, internal = np.abs(current), self.internal_voltage(vdc, current)
        gap = v2 - vdc * vdc
        touching = np.maximum(gap, np.maximum(internal * internal - vdc * vdc, _LEAST_GAP))
        by_gap = 0.5 / np.sqrt(touching)
        root = (gap + touching) * by_gap
        by_internal = (touching - gap) * by_gap / touching * (touching > _LEAST_GAP)
        by_vdc = size * (by_internal * (internal - vdc) - 2 * vdc * by_gap)
        by_size = root + size * by_internal * internal * self.commutation
        return size * root, size * by_gap, by_vdc, np.sign(current) * by_size

    def needed_voltage(self, vdc: Array, current: Array) -> Array:
        """The valve-side voltage at which the control angle is at its minimum."""
        return self.internal_voltage(vdc, current) / self._highest_cosine(current)

    def _highest_cosine(self, current: Array) -> Array:
        return np.cos(np.maximum(self.least_angle(current), 0))
