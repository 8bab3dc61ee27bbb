"""Six-point Lagrange interpolation on evenly spaced nodes. Positions are in spacings.

The exact solver holds distributions of wear as masses on a grid of nodes. A point x between them
gives the node j the *share*

    ℓⱼ(x) = Π (x − k) / (j − k),   over the other five nodes k of the six around x.

The shares sum to 1 and keep the first five moments, and some are negative. They also turn a
function f, such as "below a threshold", into the weight ∫ f(x) ℓⱼ(x) dx for each node.

A *move* is a random step on the grid, such as an interval's increments, with an axis for each slot.
Its *spectrum* is the Fourier transform of its masses, so a sum of independent moves has the product
of their spectra. `shape` is the transform's length on each axis.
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
# A normal distribution is replaced by point masses, which lie this many standard deviations apart,
# or spacings if those are smaller. It is a round number: a smaller one is more precise, and slower.
_NORMAL_STEP = 0.25
# Between two nodes a share is a quintic, so four Gauss points integrate it exactly, and its product
# with a smooth function nearly so.
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(4)


def shares(fractions: Floats) -> Floats:
    """For points this far past a node, the share that goes to each of the `OFFSETS`."""
    return np.asarray(_interpolant()(fractions[:, None] - OFFSETS), np.float64)


def share_below(distance: Floats) -> Floats:
    """A node's weight for "below a threshold", where the threshold is this far above the node."""
    return np.asarray(_integral()(distance.clip(-STENCIL, STENCIL)), np.float64)


def spreading(positions: Floats, count: int) -> Any:
    """A sparse matrix [point, node] of shares. Those outside the `count` nodes are dropped."""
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
    """The spectrum of the move Normal(mean, root rootᵀ). The square `root` may be singular."""
    # It is a sum of independent moves, one along each column of the root. The first has the mean.
    shifts = [mean] + [np.zeros_like(mean)] * (len(mean) - 1)
    moves = zip(shifts, root.T, strict=True)
    return math.prod(_move_spectrum(shift, direction, shape) for shift, direction in moves)


def wrapped_spectrum(mass: Floats, places: Sequence[Any], shape: Sequence[int]) -> Any:
    """The spectrum of a move that has these masses.

    `places` has an array of nodes for each axis, which broadcast against `mass`. A negative node is
    a move downward, and wraps round to the far end, as the transform is periodic.
    """
    kernel = np.zeros(shape)
    wrapped = tuple(nodes % length for nodes, length in zip(places, shape, strict=True))
    np.add.at(kernel, wrapped, mass)
    return fft.rfftn(kernel)


def _move_spectrum(shift: Floats, direction: Floats, shape: Sequence[int]) -> Any:
    """The spectrum of the move shift + Z × direction, with Z standard normal."""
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
    """The share of a point that goes to a node, by the point's position less the node's."""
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
