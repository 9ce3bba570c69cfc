"""The page's pictures, each as a data URL."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyclass.extras import optional
from pyclass.mixture.stored import StoredModel
from pyclass.report.colours import colour, coloured, palette
from pyclass.report.habits import Week
from pyclass.report.plot_data import Axis, PlotData, Spectrum
from pyclass.report.text import printable

_STYLE = {
    "font.size": 9,
    "font.family": "sans-serif",
    "svg.fonttype": "none",
    "svg.hashsalt": "pyclass",
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "legend.frameon": False,
    "legend.handlelength": 0.8,
    "legend.fontsize": 8,
}
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_LEVELS = 7
_MOST_PANELS, _PANELS_ACROSS = 20, 5  # of spectrograms
_MOST_NAMED = 10  # classes in a legend


def _data_url(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _short(text: str, most: int = 28) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


@contextmanager
def drawing() -> Iterator[None]:
    """Set the charts' style, and hide warnings of missing glyphs, as the browser sets the text."""
    with (
        optional("matplotlib", "html", "the HTML report").rc_context(_STYLE),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)
        yield


def _axes(width: float, height: float) -> Any:
    figure = optional("matplotlib.figure", "html", "the HTML report").Figure(
        (width, height), layout="tight"
    )
    return figure.subplots()


def _to_svg(axes: Any) -> str:
    file = io.BytesIO()
    axes.figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return _data_url("svg+xml", file.getvalue())


def _scale(side: Any, axis: Axis) -> None:
    """Label a side whose coordinates are logarithms, or the codes of categories."""
    if axis.levels:
        shown = axis.levels[:24]
        side.set_ticks(range(len(shown)), [_short(name, 12) for name in shown])
    elif axis.logarithmic:
        side.set_major_formatter(lambda power, _: f"{10.0**power:.3g}")


def week_chart(week: Week) -> str:
    """Draw a column's usual and allowed values over a week."""
    axes, days = _axes(7.5, 1.9), np.linspace(0, 7, week.usual.shape[1] + 1)
    for (least, most), shade in ((week.allowed, "#cfe2f1"), (week.usual, "#0b6fb8")):
        ends = np.append(least, least[-1]), np.append(most, most[-1])
        axes.fill_between(days, *ends, step="post", color=shade, linewidth=0.6)
    axes.set_xticks(range(8), [""] * 8)
    axes.set_xticks(np.arange(7) + 0.5, _DAYS, minor=True)
    axes.tick_params(which="minor", length=0)
    axes.grid(axis="x", color="#888888", linewidth=0.4)
    axes.set_xlim(0, 7)
    return _to_svg(axes)


class Charts:
    """Draws a model's classes. Each method returns a data URL."""

    def __init__(self, model: StoredModel, plot_data: PlotData) -> None:
        self._model, self._plot_data = model, plot_data
        self._colours, self._shown = palette(model) / 255, plot_data.shown
        self._names = [_short(model.names[k], 12) for k in self._shown]

    def distribution(self, axis: Axis) -> str:
        """Draw one column's distribution, with a row for each class."""
        count = len(self._shown)
        axes = _axes(4.2, 0.7 + 0.3 * bool(axis.levels) + count * max(0.15, min(0.4, 1.5 / count)))
        if axis.levels:
            self._bars(axes, axis)
        else:
            for row, (k, (places, heights)) in enumerate(
                zip(self._shown, self._plot_data.curves(axis), strict=True)
            ):
                outline = row + 0.45 - 0.95 * heights
                axes.fill_between(
                    places, row + 0.45, outline, color=self._colours[k], alpha=0.85, linewidth=0.6
                )
            _scale(axes.xaxis, axis)
        axes.set_yticks(range(count), self._names)
        axes.set_ylim(count - 0.4, -0.6)
        return _to_svg(axes)

    def _bars(self, axes: Any, axis: Axis) -> None:
        shares = self._plot_data.shares(axis)
        order = np.argsort(-shares.sum(axis=0), kind="stable")
        named, rest = np.sort(order[:_MOST_LEVELS]), order[_MOST_LEVELS:]
        parts = [(axis.levels[level], shares[:, level]) for level in named]
        parts += [("others", shares[:, rest].sum(axis=1))] * bool(len(rest))
        left, bars = np.zeros(len(shares)), []
        for at, (_, widths) in enumerate(parts):
            shade = 0.45 + 0.55 * np.array(colour(8 - at)) / 255
            bars.append(axes.barh(range(len(shares)), widths, left=left, color=shade))
            left = left + widths
        names = [_short(name, 11) for name, _ in parts]
        axes.legend(
            bars,
            names,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=4,
            columnspacing=0.9,
            borderaxespad=0,
        )
        axes.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
        axes.set_xlim(0, 1)

    def scatter(self, across: Axis, up: Axis) -> str:
        """Draw records against two columns, with an outline of each component."""
        axes, (points, index) = _axes(7.5, 5), self._plot_data.points(across, up)
        axes.scatter(*points, s=13, c=self._colours[index], alpha=0.7, linewidths=0)
        unwritten = dict(zip(self._shown.tolist(), self._names, strict=True))
        for k, centre, outline in self._plot_data.outlines(across, up):
            axes.plot(*outline, color=self._colours[k], linewidth=1.5)
            box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": self._colours[k]}
            if k in unwritten:
                axes.text(*centre, unwritten.pop(k), ha="center", va="center", bbox=box)
        for side, axis in ((axes.xaxis, across), (axes.yaxis, up)):
            side.set_label_text(_short(axis.name, 60))
            _scale(side, axis)
        return _to_svg(axes)

    def spectrum(self, spectrum: Spectrum) -> str:
        """Draw a panel for each class, all on one scale."""
        levels, n_bands = spectrum.levels[self._shown][:_MOST_PANELS], len(spectrum.bands)
        across = min(len(levels), _PANELS_ACROSS)
        down, step = -(-len(levels) // across), -(-n_bands // _MOST_LEVELS)
        size = 2.3 + 1.05 * across, 0.2 + down * (0.7 + 0.2 * min(n_bands, _MOST_LEVELS))
        figure = optional("matplotlib.figure", "html", "the HTML report").Figure(
            size, layout="constrained"
        )
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for axes, name, own in zip(panels, self._names, levels, strict=False):
            mesh = axes.pcolormesh(own.T, vmin=levels.min(), vmax=levels.max(), cmap="magma")
            axes.set_title(_short(name, 14), fontsize=9)
            axes.set_xticks([])
            axes.set_yticks(np.arange(0.5, n_bands, step), spectrum.bands[::step])
        for axes in panels[len(levels) :]:
            axes.set_visible(False)
        figure.colorbar(mesh, ax=panels.tolist(), label="dB")
        return _to_svg(panels[0])

    def progress(self) -> str:
        """Draw the message length against the search's passes."""
        passes, records, classes, lengths = np.array(self._model.log.steps).T
        axes = _axes(7.5, 2.6)
        axes.step(
            passes, lengths / records, where="post", marker="o", markersize=3, color="#0b6fb8"
        )
        for at in np.flatnonzero(np.diff(classes, prepend=0))[-24:]:
            place = passes[at], lengths[at] / records[at]
            axes.annotate(f"{classes[at]:.0f}", place, (4, 4), textcoords="offset points")
        axes.set(xlabel="passes", ylabel="nits a record")
        axes.margins(y=0.15)
        return _to_svg(axes)

    def transitions(self) -> str:
        """Draw the matrix of the chances of moving from one class to another."""
        count = self._model.tables.n_classes
        chances = self._model.tables.transitions.reshape(count, count)[
            np.ix_(self._shown, self._shown)
        ]
        size, places = 1.6 + 0.42 * len(chances) ** 0.9, range(len(chances))
        axes = _axes(size, size)
        axes.pcolormesh(
            places, places, np.sqrt(chances), cmap="Blues", vmin=0, vmax=1, shading="nearest"
        )
        for (row, column), chance in np.ndenumerate(chances):
            if chance >= 0.0005 * (1 if len(chances) < 12 else 20):
                text = f"{100 * chance:.{3 if chance > 0.99 else 2}g}"
                ink = "white" if chance > 0.4 else "black"
                axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)
        axes.set_xticks(places, self._names, rotation=90 * (max(map(len, self._names)) > 3))
        axes.set_yticks(places, self._names)
        axes.set(xlabel="to", ylabel="from", ylim=(len(chances) - 0.5, -0.5))
        return _to_svg(axes)

    def map(self) -> str | None:
        """Draw the thumbnail of an image's classes, if the model has one."""
        if self._model.thumbnail is None:
            return None
        file, pixels = io.BytesIO(), coloured(self._model.thumbnail, self._model)
        optional("PIL.Image", "html", "the HTML report").fromarray(pixels).save(file, "PNG")
        return _data_url("png", file.getvalue())
