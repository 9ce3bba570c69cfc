"""The page, as a browser has it."""

import base64
import html
import json
import re
import subprocess
from xml.etree import ElementTree

import needs
import numpy as np
import pytest
from synthetic import blobs, mixed_table

import pyclass

# The page allows no script, so a frame around it does the looking.
PROBE = """<body><iframe style="width: {width}px; height: 900px" srcdoc="{page}" onload="
  const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  document.body.textContent = JSON.stringify({{
    title: page.title,
    pictures: all('img').map((image) => [image.id, image.naturalWidth > 0]),
    captions: all('figcaption').map((caption) => caption.textContent),
    classes: all('#classes td.name').map((cell) => cell.textContent),
    tags: [...new Set(all('*').map((element) => element.localName))],
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  }});"></iframe>"""
HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "$\\frac{$ & {{7*7}} 温度",
]


def browse(page, folder, width=1200):
    probe = folder / "probe.html"
    probe.write_text(
        '<meta charset="utf-8">' + PROBE.format(page=html.escape(page), width=width), "utf-8"
    )
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = [
        needs.program("chromium"),
        *flags,
        f"--user-data-dir={folder}",
        "--dump-dom",
        probe.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search(r"<body>(\{.*\})", shown, re.DOTALL)[1]))


@pytest.mark.parametrize("width", [380, 1200])
def test_every_picture_loads_and_nothing_spills(width, tmp_path):
    table, _ = mixed_table(3, seed=0)
    page = pyclass.fit(table).report("html")
    seen = browse(page, tmp_path, width)
    assert seen["title"] == "3 classes in 300 records"
    assert sorted(seen["captions"]) == sorted(table)
    assert all(loaded for _, loaded in seen["pictures"])
    assert {name for name, _ in seen["pictures"]} == {"", "scatter", "progress"}
    assert seen["overflow"] <= 0
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_names_stay_text(tmp_path):
    records, truth = blobs([[0, 0], [9, 0], [0, 9]], 40)
    words = np.array(HOSTILE)[truth]
    model = pyclass.fit(dict(zip(HOSTILE, [*records.T, words], strict=True)), labels=words)
    page = model.report("html")
    seen = browse(page, tmp_path)
    assert sorted(seen["captions"]) == sorted(seen["classes"]) == sorted(HOSTILE)
    assert "script" not in seen["tags"]
    assert all(loaded for _, loaded in seen["pictures"])
    for picture in re.findall(r'svg\+xml;base64,([^"]*)', page):
        tags = {
            node.tag.rpartition("}")[2]
            for node in ElementTree.fromstring(base64.b64decode(picture)).iter()
        }
        assert not tags & {"script", "img"}
    assert "<" not in model._repr_html_().partition('srcdoc="')[2].partition('"')[0]


def test_a_sequence_has_transitions_and_an_image_its_map(tmp_path):
    stripes = np.indices((20, 30))[1] // 10 % 2 + np.random.default_rng(0).normal(0, 0.2, (20, 30))
    for name, model in {
        "transitions": pyclass.fit_sequence(stripes.ravel()),
        "map": pyclass.fit_image(stripes),
    }.items():
        model.save(tmp_path / "m")
        assert [name, True] in browse(pyclass.load(tmp_path / "m").report("html"), tmp_path)[
            "pictures"
        ]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"x": [1.0]}, {}),
        ({"a": [*"xyxy"], "b": [*"pqpq"], "c": [7.0] * 4}, {"missing": "informative"}),
        ({"x": [0, 1, 2, 3, 1e300], "y": [np.nan, 1, 2, 1, np.inf]}, {}),
        (
            {"d": [350, 10, 5, 0], "n": [0, 3, 2, 9], "p": [1, 10, 100, 5]},
            {"types": {"d": "degrees", "n": "count", "p": "positive"}},
        ),
    ],
)
def test_awkward_models_have_every_form_of_report(table, options):
    model = pyclass.fit(table, **options)
    assert model.report("html").count("<figure>") == len(table)
    assert [column["name"] for column in json.loads(model.report("json"))["columns"]] == list(table)


def test_an_evaluation_keeps_labels_as_text(tmp_path):
    records = np.random.default_rng(0).normal(size=(90, 2)) + np.arange(90)[:, None] % 3 * 4
    model = pyclass.fit(records, labels=HOSTILE * 30)
    assert "Held-out accuracy" in model.report("html")
    for truth in "labels", "faults":
        page = model.evaluate(records, **{truth: [*HOSTILE[:2], "<b>new"] * 30}).report("html")
        seen = browse(page, tmp_path, 380)
        assert not {"script", "img", "b"} & set(seen["tags"])
        assert "&lt;b&gt;new" in page
        assert seen["overflow"] <= 0
