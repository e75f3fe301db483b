"""Discrete states as points on a closed curve, so that one ascent over angles serves every surface.

The curve visits the corners of the states' convex hull at equal steps of the angle. At a roundness of 1 it
is a Catmull-Rom spline; at 0 it is the hull's outline, and slows to a halt at each corner. For two states
it runs to and fro on the line between them.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from onebit.precoding.problem import Array
from onebit.precoding.task import nearest_states


class StatePath:
    def __init__(self, states: Array) -> None:
        self.states = states
        self.corners = _hull_corners(states)
        self._edges = np.roll(self.corners, -1) - self.corners
        self._tangents = (self._edges + np.roll(self._edges, 1)) / 2
        self._pitch = 2 * np.pi / len(self.corners)

    def at(self, phasors: Array, roundness: float) -> tuple[Array, Array]:
        """The curve's points at the phasors' angles, and their derivatives in the angle."""
        position = np.angle(phasors) / self._pitch
        corner = np.floor(position).astype(int)
        s, corner = position - corner, corner % len(self.corners)
        edge, leaving = self._edges[corner], roundness * self._tangents[corner]
        arriving = roundness * self._tangents[(corner + 1) % len(self.corners)]
        square, cube = 3 * edge - 2 * leaving - arriving, leaving + arriving - 2 * edge
        points = self.corners[corner] + s * (leaving + s * (square + s * cube))
        return points, (leaving + s * (2 * square + 3 * s * cube)) / self._pitch

    def closeness(self, phasors: Array) -> tuple[float, Array]:
        """A reward for being at corners, which tops out there, and its derivatives in the angles."""
        turns = len(self.corners) * np.angle(phasors)
        depth = (
            float(np.mean(abs(self._edges) ** 2)) / 8
        )  # half the squared distance from a corner to mid-edge
        return depth * float(np.cos(turns).mean()), -depth * len(self.corners) * np.sin(turns) / len(turns)

    def nearest_corners(self, phasors: Array) -> Array:
        points: Array = self.corners[np.rint(np.angle(phasors) / self._pitch).astype(int) % len(self.corners)]
        return points

    def phasors_near(self, points: Array, generator: np.random.Generator) -> Array:
        return self.loosened(np.exp(1j * self._pitch * nearest_states(points, self.corners)), generator)

    def loosened(self, phasors: Array, generator: np.random.Generator, shake: float = 0.1) -> Array:
        """Shaken a little, because exactly at a corner the slope in the angle is zero."""
        shaken: Array = phasors * np.exp(1j * self._pitch * generator.uniform(-shake, shake, len(phasors)))
        return shaken


def _hull_corners(states: Array) -> Array:
    if len(states) > 2:
        try:
            corners: Array = states[ConvexHull(np.c_[states.real, states.imag]).vertices]
            return corners
        except QhullError:  # all on one line
            pass
    end = states[abs(states - states[0]).argmax()]
    return np.array([states[abs(states - end).argmax()], end])
