"""Waveforms for tests, and the features of their windows in plain NumPy."""

import numpy as np
import pandas as pd

RATE = 8000


def reference_features(samples, length, hop, n_bands, precisions):
    """In the order of a model that uses them all. The samples have no gaps."""
    samples = np.asarray(samples, float).reshape(len(samples), -1)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)[::hop]
    columns, before = [], None
    for channel, precision in zip(windows.transpose(1, 0, 2), precisions, strict=True):
        noise, mean = precision**2 / 12, channel.mean(axis=1)
        centred = channel - mean[:, None]
        squares = centred * centred
        variance, fourth = squares.mean(axis=1), (squares * squares).mean(axis=1)
        rms = np.sqrt(variance + noise)
        columns += [mean, rms, 3 + (fourth - 3 * variance**2) / rms**4]
        if before is not None:
            columns.append((centred * before[0]).mean(axis=1) / rms / before[1])
        before, smooth = (centred, rms), centred
        for band in range(1, n_bands + 1):
            even, odd = smooth[:, 0:-1:2], smooth[:, 1::2]
            detail, smooth = (even - odd) / 2, (even + odd) / 2
            columns.append(np.sqrt((detail * detail).mean(axis=1) + noise / 2**band))
    return np.column_stack(columns)


def motor(count, seed=0, tone=None, knocks=False):
    """A hum and its harmonic, in noise. A fault adds a tone of so many Hz, or knocks."""
    rng, time = np.random.default_rng(seed), np.arange(count) / RATE
    wave = 1000 * np.sin(2 * np.pi * 97 * time) + 300 * np.sin(2 * np.pi * 194 * time)
    wave += rng.normal(0, 150, count)
    if tone:
        wave += 150 * np.sin(2 * np.pi * tone * time)
    if knocks:
        wave[::700] += 4000
    return wave.round().astype(np.int16)


def recordings(count=6000, seed=0):
    """Three recordings each of two motions, on two channels, as columns."""
    rng, time = np.random.default_rng(seed), np.arange(count)
    waves = [
        np.sin(time * speed + rng.uniform(0, 6, (2, 1))) * 100 + rng.normal(0, 30, (2, count))
        for speed in (0.1, 0.9) * 3
    ]
    ax, ay = np.hstack(waves).round()
    take = np.arange(6).repeat(count)
    return {"ax": ax, "ay": ay, "take": take, "motion": np.array(["slow", "fast"] * 3)[take]}


def real_signal(folder, name):
    """The recordings to train on, and the others: a row for each sample, with its label."""
    samples, index = np.load(folder / f"{name}.npy"), pd.read_csv(folder / f"{name}_index.csv")
    table = pd.DataFrame(samples.reshape(len(samples), -1)).add_prefix("c")
    table["recording"] = index.index.repeat(index.length)
    table["label"] = pd.Categorical(index.label).take(table.recording)
    training = index.train.to_numpy(bool)[table.recording]
    return table[training], table[~training]


def accuracy(model, samples):
    verdicts, names = model.classify(samples), np.array([c.name for c in model.classes])
    return np.mean(names[verdicts.label] == samples.label.to_numpy()[verdicts.row])


def played(samples, window, noise, seed=0):
    """The recordings as one stream, in a random order, with random gaps and with noise over all.

    Each gap lasts from one to three windows, and drifts from one recording's end to the next one's
    start. Also returns where each recording starts, and its label.
    """
    rng, channels = np.random.default_rng(seed), samples.filter(regex="^c")
    values, groups = channels.to_numpy(float), list(samples.groupby("recording").indices.values())
    order = [groups[at] for at in rng.permutation(len(groups))]
    parts, last = [], values[order[0][0]]
    for rows in order:
        parts += [
            np.linspace(last, values[rows[0]], rng.integers(window, 3 * window)),
            values[rows],
        ]
        last = values[rows[-1]]
    stream = np.concatenate([*parts, np.tile(last, (window, 1))])
    stream = pd.DataFrame(
        (stream + rng.normal(0, noise, stream.shape)).round(), None, channels.columns
    )
    starts = np.cumsum([len(part) for part in parts])[::2]
    return stream, starts, samples.label.to_numpy()[[rows[0] for rows in order]]


def heard(model, window, stream, starts, labels):
    """The shares of what was `played` that were named, and missed, and the spurious triggers."""
    verdicts, names = model.classify(stream), np.array([c.name for c in model.classes])
    played = starts.searchsorted(verdicts.row - window // 2) - 1
    is_near = (played >= 0) & (verdicts.row - starts[played] < 2 * window)
    found, firsts = np.unique(played[is_near], return_index=True)
    n_named = (names[verdicts.label[is_near][firsts]] == labels[found]).sum()
    return np.array([n_named, len(starts) - len(found), len(played) - len(found)]) / len(starts)


def reference_spectra(samples, length, hop, edges, precisions):
    """In the order of a model that uses them all. The samples have no gaps."""
    samples = np.asarray(samples, float).reshape(len(samples), -1)
    windows = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)[::hop]
    frame, steps = 2 * (edges[-1] - 1), np.arange(9) * length // 8
    count = (2 * length + frame) // (4 * frame) * 4
    stride, hann = (length - frame) // (count - 1), np.hanning(frame + 1)[:-1]
    columns, earlier = [], []
    for channel, precision in zip(windows.transpose(1, 0, 2), precisions, strict=True):
        noise, mean = precision**2 / 12, channel.mean(axis=1)
        centred = channel - mean[:, None]
        squares = centred * centred
        variance, fourth = squares.mean(axis=1), (squares * squares).mean(axis=1)
        rms = np.sqrt(variance + noise)
        columns += [mean, rms, 3 + (fourth - 3 * variance**2) / rms**4]
        columns += [np.einsum("nt,nt->n", centred, c) / length / rms / r for c, r in earlier[:7]]
        earlier.insert(0, (centred, rms))
        shape = np.add.reduceat(centred, steps[:-1], axis=1) / np.diff(steps) / rms[:, None]
        frames = np.lib.stride_tricks.sliding_window_view(centred, frame, axis=1)
        frames = frames[:, length - frame - (count - 1) * stride :: stride]
        level = (frames @ hann / hann.sum())[..., None]
        bins = np.fft.rfft((frames - level) * hann)
        power = (bins.real**2 + bins.imag**2).reshape(len(bins), 4, count // 4, -1).mean(axis=2)
        power[..., -1] /= 2
        bands = np.add.reduceat(power, edges[:-1], axis=2) * 2 / frame / (hann @ hann)
        bands += noise * np.diff(edges) * 2 / frame
        columns += [shape[:, :-1], 10 * np.log10(bands).reshape(len(bands), -1)]
    return np.column_stack(columns)
