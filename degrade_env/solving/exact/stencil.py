"""Six-point Lagrange interpolation on evenly spaced nodes. Positions are in spacings.

A point's mass is shared among the six nodes around it, which keeps its first five moments. The
same shares turn a function, such as "below a threshold", into a weight for each node.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy import fft, sparse
from scipy.interpolate import PPoly

from degrade_env.support.arrays import Floats

# How many nodes on each side of a point get a share of it.
STENCIL = 3
# Those nodes, counted from the one at or below the point.
OFFSETS = np.arange(1 - STENCIL, STENCIL + 1)
# Normal tails are cut at this many standard deviations, where no more than rounding is left.
TAIL = 8.0
# A normal is taken at values that are this share of a standard deviation apart, or of a spacing if
# that is less. It is a round number: a smaller one is more precise, and slower.
_NORMAL_STEP = 0.25
# Four Gauss points integrate a share exactly, and a share times a smooth function nearly so.
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(4)


def shares(fractions: Floats) -> Floats:
    """For points this far past a node, the share that goes to each of the `OFFSETS`."""
    return np.asarray(_interpolant()(fractions[:, None] - OFFSETS), np.float64)


def share_below(distance: Floats) -> Floats:
    """How much of a node counts as below a threshold that is this far above it."""
    return np.asarray(_integral()(distance.clip(-STENCIL, STENCIL)), np.float64)


def spreading(positions: Floats, count: int) -> Any:
    """A sparse matrix of each point's shares of `count` nodes. Shares beyond them are dropped."""
    cells = np.floor(positions)
    nodes = cells.astype(np.int64)[:, None] + OFFSETS
    inside = (nodes >= 0) & (nodes < count)
    values = shares(positions - cells)[inside]
    rows, _ = np.nonzero(inside)
    return sparse.csr_array((values, (rows, nodes[inside])), shape=(len(positions), count))


def quadrature(breaks: Floats) -> tuple[Floats, Floats]:
    """Points and weights that integrate a function that is smooth between the breaks."""
    breaks = np.unique(breaks)
    half_widths = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half_widths * (1 + _GAUSS_POINTS)
    weights = half_widths * _GAUSS_WEIGHTS
    return points.ravel(), weights.ravel()


def normal_spectrum(mean: Floats, root: Floats, shape: Sequence[int]) -> Any:
    """The Fourier transform of Normal(mean, root rootᵀ) on the nodes, even if it is singular."""
    # It is a sum of independent moves, one along each column of the root. The first has the mean.
    shifts = [mean] + [np.zeros_like(mean)] * (len(mean) - 1)
    moves = zip(shifts, root.T, strict=True)
    return math.prod(_move_spectrum(shift, direction, shape) for shift, direction in moves)


def wrapped_spectrum(mass: Floats, places: Sequence[Any], shape: Sequence[int]) -> Any:
    """The Fourier transform of masses at these nodes on each axis, which may be negative."""
    kernel = np.zeros(shape)
    wrapped = tuple(nodes % length for nodes, length in zip(places, shape, strict=True))
    np.add.at(kernel, wrapped, mass)
    return fft.rfftn(kernel)


def _move_spectrum(shift: Floats, direction: Floats, shape: Sequence[int]) -> Any:
    """The Fourier transform of the move shift + Z × direction, with Z standard normal."""
    step = _NORMAL_STEP / max(1.0, np.abs(direction).max())
    normals = np.linspace(-TAIL, TAIL, 2 * math.ceil(TAIL / step) + 1)
    mass = np.exp(-(normals**2) / 2)
    mass /= mass.sum()
    # The masses get an axis for the value of Z, and one for the offsets in each dimension.
    ones = [1] * len(shape)
    mass = mass.reshape(len(normals), *ones)
    positions = shift + np.outer(normals, direction)
    places = []
    for axis in range(len(shape)):
        along_axis = [len(normals), *ones]
        along_axis[1 + axis] = len(OFFSETS)
        cells = np.floor(positions[:, axis])
        mass = mass * shares(positions[:, axis] - cells).reshape(along_axis)
        nodes = cells.astype(np.int64)[:, None] + OFFSETS
        places.append(nodes.reshape(along_axis))
    return wrapped_spectrum(mass, places, shape)


@functools.cache
def _interpolant() -> Any:
    """The share of a point that goes to a node, by the distance between them."""
    pieces = []
    for cell in range(-STENCIL, STENCIL):
        # For a point in this cell, the Lagrange polynomial that is 1 at the node 0.
        nodes = cell + OFFSETS
        # `PPoly` wants it in the distance from the cell's start, with the highest power first.
        basis = Polynomial.fromroots(nodes[nodes != 0] - cell)
        pieces.append(np.array(basis.coef[::-1], np.float64) / basis(-cell))
    return PPoly(np.transpose(pieces), np.arange(-STENCIL, STENCIL + 1.0))


@functools.cache
def _integral() -> Any:
    return _interpolant().antiderivative()
