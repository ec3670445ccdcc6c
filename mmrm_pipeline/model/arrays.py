"""Array types, and the integer codes that stand for subjects, levels and positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


def dense_codes(keys: Ints) -> Ints:
    """Numbers non-negative keys 0, 1, 2, ... in their sorted order."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    ranks: Ints = np.cumsum(np.bincount(keys) > 0) - 1
    return ranks[keys]


def combine(columns: Sequence[Ints]) -> Ints:
    """One dense code for each combination of codes, ordered with the first column slowest."""
    combined = dense_codes(columns[0])
    for column in columns[1:]:
        combined = dense_codes(combined * (column.max() + 1) + column)
    return combined


def first_rows(codes: Ints) -> Ints:
    """The first row that has each of the dense codes."""
    first = np.full(codes.max() + 1, len(codes), dtype=np.intp)
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def constant_within(values: Ints | Floats, groups: Ints) -> bool:
    return bool((values == values[first_rows(groups)[groups]]).all())


def occurrence(groups: Ints) -> Ints:
    """For each row, how many earlier rows share its group."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    counted = np.empty_like(groups)
    counted[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return counted


def rank_within(inner: Ints, outer: Ints) -> Ints:
    """Renumbers the dense codes `inner` from 0 within each `outer` group that nests them."""
    return occurrence(outer[first_rows(inner)])[inner]


def triangle_of(matrix: Floats) -> Floats:
    """R of the QR factorisation: a short matrix with the same cross-product."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def correlations(covariance: Floats) -> Floats:
    return np.asarray(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
