"""`--serve`, and the page that it shares with `score --html`."""

import gzip
import html
import json
import re
import socket
import subprocess
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import needs
import numpy as np
import pandas as pd
import pytest

import pyclass

HOSTILE = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "{{7*7}} & 温度"]
COLUMN = "</title><b>heat"
# The frame keeps the page's own policy, and the page around it does the looking.
PROBE = """<meta charset="utf-8"><body><iframe sandbox="allow-same-origin {scripts}"
style="width: {width}px; height: 900px" srcdoc="{page}" onload="
  const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  const texts = (query) => all(query).map((element) => element.textContent);
  const chart = page.querySelector('.chart');
  const box = chart.querySelector('.axis').getClientRects()[0];
  const axis = () => [...chart.querySelector('.axis').children].map((tick) => tick.textContent);
  const drawing = chart.querySelector('.panel svg'), whole = axis();
  for (const [type, share] of [['pointerdown', 0.5], ['pointerup', 1.1]])
    drawing.dispatchEvent(
      new PointerEvent(type, {{bubbles: true, clientX: box.left + share * box.width}}));
  const zoomed = axis(), view = drawing.viewBox.baseVal.width;
  [...chart.querySelectorAll('button')].pop().click();
  document.body.textContent = JSON.stringify({{
    whole, zoomed, view, reset: axis(),
    open: texts('#open td:first-child'), kinds: texts('#open td:nth-child(2)'),
    devices: texts('#devices td:first-child'), drawn: texts('h2[id]'), columns: texts('.label'),
    band: chart.querySelector('.band').getBBox().height,
    strays: all('img, b, script').length,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  }});"></iframe>"""


def fleet(names, rounds, first=0):
    rng, count = np.random.default_rng(first), len(names) * rounds
    minutes = pd.to_timedelta(first + np.arange(count) // len(names), "min")
    times = (pd.Timestamp("2026-03-04") + minutes).strftime("%Y-%m-%dT%H:%M:%S+01:00")
    readings = {COLUMN: rng.normal(50, 1, count).round(2), "flow": rng.normal(size=count).round(2)}
    return pd.DataFrame({"when": times, "unit": names * rounds, **readings})


def until(condition):
    """The test's own timeout ends a wait that is in vain."""
    while not (found := condition()):
        time.sleep(0.05)
    return found


def fetch(port, path, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def metrics(port):
    lines = fetch(port, "/metrics")[1].decode().splitlines()
    return {name: float(value) for name, value in (x.split() for x in lines if x[0] != "#")}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def send(process, port, table):
    before = metrics(port)["pyclass_records_total"]
    process.stdin.write(table.to_csv(index=False, header=not before).encode())
    process.stdin.flush()
    until(lambda: metrics(port)["pyclass_records_total"] == before + len(table))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("serving") / "m"
    pyclass.fit(fleet(["a", "b"], 300), by="unit").save(path)
    return path


@pytest.fixture
def serve(launch):
    for name in ("jinja2", "waitress", "prometheus_client"):
        needs.module(name)

    def start(*words):
        process = launch(*words, "--serve", ":0", stdout=subprocess.DEVNULL)
        while not (found := re.search(rb"127.0.0.1:(\d+)/", line := process.stderr.readline())):
            assert line
        return process, int(found[1])

    return start


def browse(page, folder, scripts, width):
    probe = folder / "probe.html"
    probe.write_text(PROBE.format(page=html.escape(page), scripts=scripts, width=width), "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    words = [needs.program("chromium"), *flags, f"--user-data-dir={folder}", "--dump-dom"]
    shown = subprocess.run([*words, probe.as_uri()], capture_output=True, check=True).stdout
    return json.loads(html.unescape(re.search(r"(?s)<body>(\{.*\})", shown.decode())[1]))


def test_a_thousand_devices_in_a_browser(serve, model, tmp_path):
    process, port = serve("score", model, "-", "--html", "page")
    series = metrics(port).keys()
    table = fleet(["a", "b", *(f"u{n}" for n in range(995)), *HOSTILE], 41, 300)
    is_late = table.index >= 18_000
    table.loc[is_late & (table.unit == HOSTILE[0]), COLUMN] += 40
    table.loc[is_late & (table.unit == "b"), "flow"] = None
    send(process, port, table[~(is_late & (table.unit == "a"))])
    figures = metrics(port)
    assert figures.keys() == series
    assert figures["pyclass_devices"] == 1000
    for kind in ("episode", "missing", "silent"):
        assert figures[f'pyclass_open_alarms{{kind="{kind}"}}'] == 1
    live = fetch(port, "/")[1].decode()
    other = re.search(r'href="(\?device=\d+)">u99\d<', live)[1]
    assert until(lambda: fetch(port, f"/{other}")[1].count(b'class="chart"')) == 1
    process.communicate()
    assert process.returncode == 0
    for page, scripts, width in (live, "allow-scripts", 1200), ((tmp_path / "page"), "", 380):
        seen = browse(page if scripts else page.read_text("utf-8"), tmp_path, scripts, width)
        assert set(seen["open"]) == set(seen["drawn"][:3]) == {HOSTILE[0], "a", "b"}
        assert seen["devices"][0] == HOSTILE[0]
        assert {"missing", "silent"} < set(seen["kinds"])
        assert sorted(seen["devices"]) == sorted(set(table.unit))
        assert seen["columns"][:2] == [COLUMN, "flow"]
        assert (seen["strays"], seen["fetched"], seen["overflow"]) == (1, 0, 0)
        assert seen["band"] > 10
        assert seen["whole"] == seen["reset"] == [f"2026-03-04 05:{m}0:00" for m in range(5)]
        if scripts:
            assert seen["view"] == pytest.approx(500_000, rel=0.01)
            assert [tick[11:15] for tick in seen["zoomed"][1::3]] == ["05:2", "05:4"]


def test_prometheus_scrapes_it(serve, model, tmp_path):
    process, port = serve("score", model, "-")
    send(process, port, fleet(["a", "b"], 10, 300))
    process.stdin.write(b"2026-03-04T05:10:00+01:00,a,hot,1\n")
    process.stdin.flush()
    until(lambda: metrics(port)["pyclass_records_rejected_total"] == 1)
    check = [needs.program("promtool"), "check", "metrics"]
    subprocess.run(check, input=fetch(port, "/metrics")[1], check=True)
    job = {"job_name": "pyclass", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    own = free_port()

    def scraped():
        with suppress(OSError, ValueError):
            return json.loads(fetch(own, "/api/v1/query?query=pyclass_records_total")[1])["data"]

    words = [needs.program("prometheus"), f"--web.listen-address=127.0.0.1:{own}"]
    words += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            assert until(lambda: (scraped() or {}).get("result"))[0]["value"][1] == "20"
        finally:
            server.kill()


def test_a_learner_serves_through_its_warm_up_and_despite_stalled_readers(serve):
    process, port = serve("learn", "-", "-o", "m", "--by", "unit")
    assert b"0 open alarms" in fetch(port, "/")[1]
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(b"GET / HTTP/1.1\r\n")
        send(process, port, fleet(["a", "b"], 10))
        until(lambda: b"in 20 records" in fetch(port, "/")[1])
        send(process, port, fleet(["a", "b"], 600, 10))
        zipped = {"Accept-Encoding": "gzip"}
        until(lambda: b'"band" d="M' in gzip.decompress(fetch(port, "/", **zipped)[1]))
        assert fetch(port, "/health") == (200, b"ok\n")
        assert fetch(port, "/", "HEAD") == (200, b"")
        assert fetch(port, "/", "POST")[0] == 405
        assert {fetch(port, path)[0] for path in ("/m", "/../m", "/?device=999")} == {404}
        process.terminate()
        assert process.wait() == 0
    assert b"Traceback" not in process.stderr.read()


def test_the_health_check_fails_while_scoring_is_stalled():
    from pyclass.cli.serving import STALLED_SECONDS, Pulse, Site

    pulse, statuses = Pulse(), []
    request = {"REQUEST_METHOD": "HEAD", "PATH_INFO": "/health"}
    pulse.last -= STALLED_SECONDS + 1
    for _ in range(2):
        Site(None, (), None, pulse)(request, lambda status, _: statuses.append(status[:3]))
        pulse.wait()
    assert statuses == ["503", "200"]


def test_a_bad_or_taken_address_costs_no_output(command, model, serve):
    fleet(["a"], 5).to_csv("log.csv", index=False)
    command("score", model, "log.csv", "-o", "rows")
    rows = Path("rows").read_bytes()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address in ("", "9100", ":70000", "127.0.0.1", f":{taken.getsockname()[1]}"):
            status, _, err = command("score", model, "log.csv", "-o", "rows", "--serve", address)
            assert (status, "--serve" in err, Path("rows").read_bytes()) == (1, True, rows)


def test_the_metrics_count_events_that_wait(serve, model):
    process, port = serve("score", model, "-", "--events", f"http://127.0.0.1:{free_port()}/")
    send(process, port, fleet(["a", "b"], 10, 300).assign(flow=99))
    until(lambda: metrics(port)["pyclass_events_waiting"] == 2)
    assert b"0 posted, 4 dropped" in process.communicate()[1]


def test_the_page_has_restored_alarms_and_outlives_its_model(serve, model, tmp_path):
    def faulty(rounds, first):
        table = fleet(["a", "b"], rounds, first)
        table.loc[table.unit == "a", COLUMN] += 40
        table.loc[table.unit == "b", "flow"] = None
        return table

    def open_alarms():
        return [value for name, value in metrics(port).items() if "open_alarms" in name]

    (tmp_path / "m").write_bytes(model.read_bytes())
    process, port = serve("score", "m", "-", "--state", "state")
    send(process, port, faulty(30, 300))
    process.terminate()
    assert process.wait() == 0
    process, port = serve("score", "m", "-", "--state", "state")
    until(lambda: open_alarms() == [1, 1, 0])
    assert fetch(port, "/")[1].count(b"before the restart") == 2
    send(process, port, faulty(10, 330))
    pyclass.fit(fleet(["a", "b"], 200, 1), by="unit").save(tmp_path / "m")
    while b"took up" not in (line := process.stderr.readline()):
        assert line
    send(process, port, fleet(["a", "b"], 100, 340))
    assert open_alarms() == [0, 0, 0]
    until(lambda: b"in 220 records" in (page := fetch(port, "/")[1]) and b'id="past"' in page)
