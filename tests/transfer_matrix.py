"""Exact sums over the patterns of a Potts model, on grids made of narrow pieces."""

import numpy as np
from scipy import ndimage


def n_pairs(present):
    return np.array(
        [(present[:, 1:] & present[:, :-1]).sum(), (present[1:] & present[:-1]).sum()], float
    )


def log_sum(present, couplings, fields, scores=None):
    """ln Z. Each connected piece is swept along whichever way leaves the fewer pixels open."""
    weights = np.zeros((*present.shape, len(fields))) + fields
    if scores is not None:
        weights += scores.reshape(weights.shape)
    pieces, total = ndimage.label(present)[0], 0.0
    for number, box in enumerate(ndimage.find_objects(pieces), 1):
        piece = pieces[box] == number
        if piece.sum(axis=1).max() <= piece.sum(axis=0).max():
            total += _by_rows(piece, couplings, weights[box])
        else:
            total += _by_rows(piece.T, couplings[::-1], weights[box].swapaxes(0, 1))
    return total


def _by_rows(present, couplings, weights):
    """`table` has an axis for each pixel that a later one may touch."""
    count = weights.shape[2]
    across, down = (np.exp(coupling * np.eye(count)) for coupling in couplings)
    table, live, total = np.ones(()), [], 0.0
    below = np.vstack([present[1:], np.zeros_like(present[:1])])
    for row, column in np.argwhere(present).tolist():
        if (row - 1, column) in live:
            table = np.tensordot(table, down, (live.index((row - 1, column)), 0))
            live.remove((row - 1, column))
        else:
            table = table[..., None]
        table = table * np.exp(weights[row, column])
        if live[-1:] == [(row, column - 1)]:
            table = table * across
        if live and not below[live[-1]]:
            table = table.sum(axis=-2)
            live.pop()
        live.append((row, column))
        total += np.log(table.sum())
        table = table / table.sum()
    return total
