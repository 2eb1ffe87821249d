"""The distinct eigenvalues and Jordan structure of a matrix that is known only to rounding."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from .._checks import Array
from .modes import Modes

_EPS = float(np.finfo(float).eps)
# Eigenvalues this close, relative to their size, are one: no log could tell them apart.
_SAME = 1e-11


@dataclass(frozen=True)
class Cluster:
    """An invariant subspace with one eigenvalue: ``S right = right (eigenvalue I + nilpotent)``.

    ``left`` takes a vector's ``rows`` to coordinates in the subspace. The columns of ``levels[k]``
    extend the kernel of ``nilpotent**k`` to that of the next power.
    """

    eigenvalue: complex
    uncertainty: float
    rows: np.ndarray
    right: np.ndarray
    left: np.ndarray
    nilpotent: np.ndarray
    levels: tuple[np.ndarray, ...]

    def chains(self) -> Iterator[np.ndarray]:
        """Yield Jordan chains as columns in the subspace's coordinates, eigenvector first."""
        found: list[list[np.ndarray]] = []
        for level in reversed(self.levels):
            for chain in found:
                chain.insert(0, self.nilpotent @ chain[0])
            if found:
                taken = level.conj().T @ np.column_stack([chain[0] for chain in found])
                level = level @ np.linalg.svd(taken)[0][:, len(found) :]
            found += [[head] for head in level.T]
        return (np.column_stack(chain) for chain in found)


def clusters_of(S: Array) -> list[Cluster]:
    """Return the clusters with imaginary part >= 0; those of one mode share their eigenvalue."""
    if not S.size:
        return []
    # Uncoupled blocks are judged apart, so a fast one does not blur a slow one.
    count, labels = csgraph.connected_components(S != 0, directed=False)
    found = []
    for label in range(count):
        rows = np.flatnonzero(labels == label)
        found += _block_clusters(S[np.ix_(rows, rows)], rows)
    floor = 4 * _EPS * max(abs(cluster.eigenvalue) for cluster in found)
    merged: list[Cluster] = []
    for cluster in sorted(found, key=lambda cluster: cluster.uncertainty):
        value = cluster.eigenvalue
        if abs(value.real) <= max(cluster.uncertainty, floor):
            value = complex(0.0, value.imag)
        twins = (
            other.eigenvalue
            for other in merged
            if abs(other.eigenvalue - value) <= max(2 * cluster.uncertainty, _SAME * abs(value))
            and (other.eigenvalue.imag == 0) == (value.imag == 0)
        )
        merged.append(replace(cluster, eigenvalue=next(twins, value)))
    return sorted(merged, key=lambda c: (c.eigenvalue.imag, c.eigenvalue.real, c.rows[0]))


def modes_of(clusters: list[Cluster]) -> Modes:
    """Return each distinct eigenvalue with the size of its largest Jordan block."""
    sizes: dict[complex, int] = {}
    for cluster in clusters:
        sizes[cluster.eigenvalue] = max(sizes.get(cluster.eigenvalue, 0), len(cluster.levels))
    return tuple(sizes.items())


def _block_clusters(block: Array, rows: np.ndarray) -> list[Cluster]:
    size = len(block)
    if size == 1 or (size == 2 and block[0, 0] == block[1, 1] and block[0, 1] == -block[1, 0]):
        return [_exact_cluster(block, rows)]
    balanced, _, _, scale, _ = linalg.lapack.dgebal(block, scale=1, permute=0)
    noise = 20 * size * _EPS * float(np.linalg.norm(balanced, 2))
    T, Z = linalg.rsf2csf(*linalg.schur(balanced))
    labels = _connect(T, noise)
    found = []
    for label in np.unique(labels):
        chosen = labels == label
        values, k = np.diag(T)[chosen], int(chosen.sum())
        if values.imag.max() < -noise:
            continue
        ordered, basis = linalg.lapack.ztrsen(chosen, T, Z, job="N")[:2]
        left = np.eye(k, size, dtype=complex)
        if k < size:
            coupling, factor, _ = linalg.lapack.ztrsyl(
                ordered[:k, :k], ordered[k:, k:], ordered[:k, k:], isgn=-1
            )
            left[:, k:] = coupling / factor
        # The members of a cluster scatter like eps**(1/k), but their mean is well conditioned.
        value = complex(values.mean())
        if values.imag.min() <= noise:
            value = complex(value.real, 0.0)
        uncertainty = noise * float(np.linalg.norm(left, 2))
        right, left = basis[:, :k], left @ basis.conj().T
        if value.imag == 0:
            real = np.linalg.svd(np.hstack([right.real, right.imag]))[0][:, :k]
            right, left = real, (real.T @ right @ left).real
        shift = value if value.imag else value.real
        nilpotent = right.conj().T @ balanced @ right - shift * np.eye(k)
        # A weaker coupling would take a billion radians to show.
        levels = _staircase(nilpotent, max(uncertainty, 1e-9 * abs(value)))
        right, left = scale[:, None] * right, left / scale
        found.append(Cluster(value, uncertainty, rows, right, left, nilpotent, levels))
    return found


def _exact_cluster(block: Array, rows: np.ndarray) -> Cluster:
    """Read a number or a rotation block without rounding."""
    value, right, left = complex(block[0, 0]), np.ones((1, 1)), np.ones((1, 1))
    if len(block) == 2:
        value = complex(block[0, 0], abs(block[0, 1]))
        right = np.array([[-1j * np.sign(block[0, 1])], [1]])
        left = right.conj().T / 2
    return Cluster(value, 4 * _EPS * abs(value), rows, right, left, np.zeros((1, 1)), (np.eye(1),))


def _connect(T: np.ndarray, noise: float) -> np.ndarray:
    """Label the eigenvalues of triangular T by their component of the ``noise``-pseudospectrum."""
    values = np.diag(T)
    distance = np.abs(values[:, None] - values)
    tree = csgraph.minimum_spanning_tree(1 + distance / max(distance.max(), noise)).tocoo()
    joined = distance <= np.maximum(noise, _SAME * np.abs(values))
    for i, j in zip(tree.row, tree.col, strict=True):
        between = (values[i] + share * (values[j] - values[i]) for share in (0.5, 0.25, 0.75))
        joined[i, j] = joined[i, j] or all(_singular(T, z, noise) for z in between)
    return csgraph.connected_components(joined, directed=False)[1]


def _singular(T: np.ndarray, z: complex, noise: float) -> bool:
    shifted = T - z * np.eye(len(T))
    # The condition estimate costs O(n**2), and settles all but the close cases.
    estimate = linalg.lapack.zgecon(shifted, 1.0)[0]
    return bool(estimate <= 10 * len(T) * noise and linalg.svdvals(shifted)[-1] <= noise)


def _staircase(nilpotent: np.ndarray, noise: float) -> tuple[np.ndarray, ...]:
    """Peel off one kernel after another; the number of steps is the Jordan index."""
    levels: list[np.ndarray] = []
    rest = np.eye(len(nilpotent), dtype=nilpotent.dtype)
    while rest.shape[1]:
        _, values, vectors = np.linalg.svd(rest.conj().T @ nilpotent @ rest)
        nullity = max(1, int((values <= noise).sum()))
        if levels:
            nullity = min(nullity, levels[-1].shape[1])
        rest = rest @ vectors.conj().T
        levels.append(rest[:, -nullity:])
        rest = rest[:, :-nullity]
        if rest.shape[1]:
            # Noise tilts the kernel just found, and the next step inherits that error.
            noise *= 1 + min(values[0] / max(values[-nullity - 1], noise), 100)
    return tuple(levels)
