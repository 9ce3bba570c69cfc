"""Records with known classes, and the adjusted Rand index to compare partitions by."""

import numpy as np


def agreement(first, second):
    _, rows = np.unique(np.asarray(first), return_inverse=True)
    _, columns = np.unique(np.asarray(second), return_inverse=True)
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    both, a, b, every = (
        (counts * (counts - 1)).sum() for counts in (table, table.sum(0), table.sum(1), table.sum())
    )
    room = (a + b) / 2 - a * b / every
    return (both - a * b / every) / room if room else 1.0


def blobs(centres, sizes, spread=1.0, seed=0):
    """Round groups in shuffled order, and the group of each record."""
    rng, centres = np.random.default_rng(seed), np.array(centres, float)
    truth = rng.permutation(np.repeat(np.arange(len(centres)), sizes))
    spreads = np.broadcast_to(spread, len(centres))[truth, None]
    return centres[truth] + spreads * rng.normal(size=(len(truth), centres.shape[1])), truth


def separate_centres(rng, count, width, gap):
    centres = []
    while len(centres) < count:
        centre = rng.normal(size=width) * gap * count ** (1 / width) / 2
        if all(np.linalg.norm(centre - other) > gap for other in centres):
            centres.append(centre)
    return np.array(centres)


def mixed_table(count, seed, each=100, missing=0.2):
    """Six real columns and three categorical ones, with cells missing at random."""
    rng = np.random.default_rng(seed)
    reals, truth = blobs(separate_centres(rng, count, 6, 10), each, seed=seed)
    reals[rng.random(reals.shape) < missing] = np.nan
    table = {f"r{j}": column for j, column in enumerate(reals.T)}
    for j in range(3):
        chances = rng.dirichlet(np.ones(3), count).cumsum(axis=1)[truth]
        levels = (rng.random((len(truth), 1)) > chances).sum(axis=1)
        table[f"c{j}"] = np.where(rng.random(len(truth)) < missing, "", np.array([*"abc"])[levels])
    return table, truth


def write_csv(path, table):
    cells = [["" if cell != cell else str(cell) for cell in column] for column in table.values()]
    lines = [",".join(table), *map(",".join, zip(*cells, strict=True))]
    path.write_text("\n".join(lines) + "\n")
    return path


def potts_image(seed, coupling, deviation, size=32, classes=4, sweeps=1000):
    """Wallace's experiment: the pixels, and the pattern behind them. `coupling` may be a pair."""
    rng, (across, down) = np.random.default_rng(seed), np.broadcast_to(coupling, 2)
    pattern, colours = rng.integers(classes, size=(size, size)), np.indices((size, size)).sum(0) % 2
    for half in range(2 * sweeps):
        marks = np.zeros((size + 2, size + 2, classes))
        marks[1:-1, 1:-1] = np.eye(classes)[pattern]
        sideways, upright = marks[1:-1, 2:] + marks[1:-1, :-2], marks[2:, 1:-1] + marks[:-2, 1:-1]
        bounds = np.exp(across * sideways + down * upright).cumsum(axis=2)
        drawn = (bounds < rng.random((size, size, 1)) * bounds[..., -1:]).sum(axis=2)
        pattern = np.where(colours == half % 2, drawn, pattern)
    return np.eye(classes)[pattern] + deviation * rng.normal(size=(size, size, classes)), pattern


def markov_states(transitions, count, seed=0):
    bounds, states = np.cumsum(transitions, axis=1), [0]
    for chance in np.random.default_rng(seed).random(count - 1):
        states.append(int(bounds[states[-1]].searchsorted(chance)))
    return np.array(states)


def wrong(found, truth):
    """How many are misplaced, under the best matching of classes."""
    from scipy.optimize import linear_sum_assignment

    table = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(table, (found, truth), 1)
    return int(truth.size - table[linear_sum_assignment(-table)].sum())
