"""The report as one self-contained page."""

from importlib.resources import files

import numpy as np

from pyclass.extras import optional
from pyclass.mixture.stored import StoredModel
from pyclass.report import wording
from pyclass.report.charts import Charts, drawing, week_chart
from pyclass.report.colours import palette
from pyclass.report.habits import usual_weeks
from pyclass.report.plot_data import PlotData, spectra
from pyclass.report.summary import summarise
from pyclass.report.text import printable

_MOST_COLUMNS = 48


def page(model: StoredModel) -> str:
    """Return a model's report as HTML."""
    summary, plot_data = summarise(model), PlotData(model)
    influence = dict.fromkeys((axis.name for axis in plot_data.axes), 0.0)
    for found in summary["classes"]:
        for entry in found["columns"]:
            influence[entry["name"]] = (
                influence.get(entry["name"], 0) + found["share"] * entry["influence"]
            )
    ranked = sorted(plot_data.axes, key=lambda axis: -influence[axis.name])[:_MOST_COLUMNS]
    with drawing(), np.errstate(all="ignore"):  # a model with extreme numbers still gets its page
        charts, axes = Charts(model, plot_data), plot_data.best_axes()
        pictures = {
            "distributions": [(axis.name, charts.distribution(axis)) for axis in ranked],
            "scatter": axes and charts.scatter(*axes),
            "progress": len(model.log.steps) > 1 and charts.progress(),
            "transitions": model.tables.transitions.size and charts.transitions(),
            "spectra": [(s.channel, charts.spectrum(s)) for s in spectra(model)[:_MOST_COLUMNS]],
            "weeks": [(w.column, week_chart(w)) for w in usual_weeks(model)[:_MOST_COLUMNS]],
            "map": charts.map(),
        }
        clusters = _clusters(model.clustered()) if wording.has_clusters(summary) else None
    return render(
        "page.html",
        **pictures,
        summary=summary,
        clusters=clusters,
        colours=class_colours(model),
        leaves=wording.leaf_names(summary),
        n_shown=len(plot_data.shown),
        real_points=model.plot_sample is not None,
    )


def _clusters(clustered: StoredModel) -> dict[str, object]:
    plot_data = PlotData(clustered)
    axes = plot_data.best_axes()
    scatter = axes and Charts(clustered, plot_data).scatter(*axes)
    return {"colours": class_colours(clustered), "scatter": scatter}


def class_colours(model: StoredModel) -> dict[int, str]:
    """Map each class's number to its colour in CSS."""
    return {n: f"#{bytes(rgb).hex()}" for n, rgb in zip(model.numbers, palette(model), strict=True)}


def render(template: str, **values: object) -> str:
    """Fill one of this package's templates. Text among the values stays text."""
    jinja = optional("jinja2", "html", "the HTML report")
    environment = jinja.Environment(
        loader=jinja.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    return str(environment.get_template(template).render(wording=wording, **values))


def _shown(value: object) -> object:
    """Control characters would be lost or misread. Markup from the template passes as it is."""
    return printable(value) if type(value) is str else value
