"""The channel as an affine function of the surface's control lines, in single precision."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from onebit.precoding.problem import Array


@dataclass(frozen=True)
class LinearChannel:
    """H(controls) = base + left @ diag(controls[lines]) @ right, or base + controls[lines] @ cascade @ right.

    With a cascade, `right` is optional. Without `lines`, each element has a control of its own.
    """

    base: Array  # (K, M)
    left: Array | None = None  # (K, N)
    right: Array | None = None  # (N, M)
    cascade: Array | None = None  # (K, N, M)
    lines: Array | None = None  # (N,)

    @cached_property
    def controls(self) -> int:
        if self.lines is not None:
            return int(self.lines.max()) + 1
        reflected = self.left if self.cascade is None else self.cascade
        return 0 if reflected is None else int(reflected.shape[1])

    def at(self, controls: Array) -> Array:
        if not self.controls:
            return self.base
        theta = (controls if self.lines is None else controls[self.lines]).astype(np.complex64)
        reflected = self.left * theta if self.cascade is None else theta @ self.cascade
        effective: Array = self.base + (reflected if self.right is None else reflected @ self.right)
        return effective

    def gradient(self, slope: Array) -> Array:
        """For a function whose change is Re sum(slope dH): the direction in which the controls raise it."""
        if self.right is not None:
            slope = slope @ self.right.T
        per_user = slope * self.left if self.cascade is None else (self.cascade @ slope[:, :, None])[:, :, 0]
        per_element: Array = per_user.sum(0).conj().astype(np.complex128)
        if self.lines is None:
            return per_element
        return np.bincount(self.lines, per_element.real) + 1j * np.bincount(self.lines, per_element.imag)

    def times(self, transmit: Array) -> "LinearChannel":
        """What the users receive of an (M, T) block, as the same kind of function."""
        return replace(
            self, base=self.base @ transmit, right=transmit if self.right is None else self.right @ transmit
        )
