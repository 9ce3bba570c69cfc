"""Reports of clusters, and of classes that have several components."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pyclass
from pyclass.api.base import stored_of
from pyclass.report.plot_data import PlotData
from pyclass.report.summary import summarise
from pyclass.report.text import brief_report
from pyclass.report.wording import figure

TRUTH = np.tile(np.arange(3).repeat([25, 20, 15]), 10)
CENTRES = np.array([[0.0, 0, 30], [20, 0, 10], [0, 20, 0]])
RECORDS = CENTRES[TRUTH] + np.random.default_rng(0).normal(size=(600, 3))
FITS = {
    "table": lambda: pyclass.fit(RECORDS, classes=3),
    "sequence": lambda: pyclass.fit_sequence(RECORDS, classes=3, order=1, drift="none"),
    "image": lambda: pyclass.fit_image(RECORDS.reshape(10, 60, 3), classes=3),
}


def with_clusters(model, clusters):
    return type(model)(replace(stored_of(model), known_clusters=clusters))


@pytest.fixture(scope="module")
def model():
    return with_clusters(FITS["table"](), (1, 0, 0))


def test_a_cluster_is_described_by_all_its_records(model):
    summary = json.loads(model.report("json"))
    assert (summary["n_classes"], summary["n_components"]) == (3, 3)
    assert [found["classes"] for found in summary["clusters"]] == [[1, 2], [0]]
    joined, records = summary["clusters"][0], RECORDS[TRUTH > 0]
    assert joined["size"] == pytest.approx(len(records), abs=0.1)
    columns = sorted(joined["columns"], key=lambda entry: entry["name"])
    assert [c["mean"] for c in columns] == pytest.approx(records.mean(axis=0), abs=0.01)
    assert [c["deviation"] for c in columns] == pytest.approx(records.std(axis=0, ddof=1), abs=0.01)


def test_clusters_lead_only_where_classes_are_joined(model):
    text, page = model.report(), model.report("html")
    assert text.index("form 2 clusters") < text.index("--clusters") < text.index("\nclass ")
    assert (
        page.index('id="clusters"') < page.index('id="cluster-scatter"') < page.index('"classes"')
    )
    assert "luster" not in with_clusters(model, (0, 1, 2)).report()


@pytest.mark.parametrize("kind", FITS)
def test_every_form_takes_classes_of_several_components(kind):
    model = with_clusters(FITS[kind](), (1, 0, 0)).clustered()
    summary = json.loads(model.report("json"))
    assert (summary["n_classes"], summary["n_components"]) == (2, 3)
    assert [found["n_components"] for found in summary["classes"]] == [2, 1]
    if kind == "sequence":
        assert summary["sequence"]["dwell_times"] == pytest.approx([35, 25], rel=0.2)
    assert model.report().count("part of class 0") == 2
    assert model.report("html").count("part of 0") == 2


def test_a_curve_sums_the_components(model):
    plot_data = PlotData(stored_of(model.clustered()))
    places, heights = next(plot_data.curves(plot_data.axes[0]))
    left, right = (np.trapezoid(heights[side], places[side]) for side in (places < 10, places > 10))
    assert left / right == pytest.approx(15 / 20, rel=0.03)


@pytest.mark.parametrize("clusters", [tuple(range(30)), tuple(k // 2 for k in range(30))])
def test_a_fit_prints_a_screen_and_the_report_has_all(clusters):
    labels = np.arange(30).repeat(10)
    records = 50.0 * labels[:, None] + np.random.default_rng(0).normal(size=(300, 1))
    model = with_clusters(pyclass.fit(records, start=labels, classes=30), clusters)
    brief = brief_report(summarise(stored_of(model)))
    assert sum("%" in line for line in brief.splitlines()) == 20
    assert "more, which the report lists" in brief
    assert model.report().count("\nClass ") == 30


def test_the_centre_of_a_ring_has_no_sign():
    assert [figure(mean, 0.7) for mean in (-0.001, -0.011)] == ["0.00", "-0.01"]
