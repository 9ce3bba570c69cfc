"""Events posted to an endpoint on loopback."""

import base64
import json
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import needs
import numpy as np
import pytest

import pyclass
from pyclass.cli import main
from pyclass.transports import webhook
from pyclass.transports.log import StreamLog

SECRET = "INVENTED"


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(webhook, "_FIRST_PAUSE", 0.001)


@contextmanager
def endpoint(answer=lambda body: 204, context=None):
    """Yield its port and what it is sent. An answer of None closes the connection."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            seen.append((body, self.path, self.headers))
            if status := answer(body):
                self.send_response_only(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_port, seen
        finally:
            server.shutdown()


def hook(port, notes, scheme="http"):
    url = f"{scheme}://{SECRET}:{SECRET}@127.0.0.1:{port}/{SECRET}?token={SECRET}"
    return webhook.Webhook(url, StreamLog(notes.append), lambda: False)


def test_the_endpoint_gets_what_a_file_would(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).normal(size=500)
    pyclass.fit({"x": x}).save("m")
    np.savetxt("log.csv", x + 50 * (np.arange(500) % 100 < 5), header="x", comments="")
    assert main(["score", "m", "log.csv", "--events", "events"]) == 0
    with endpoint() as (port, seen):
        url = f"http://me:{SECRET}%40@127.0.0.1:{port}/{SECRET} é?token={SECRET}"
        assert main(["score", "m", "log.csv", f"--events={url}"]) == 0
    assert [body for body, *_ in seen] == (tmp_path / "events").read_bytes().splitlines()
    body, path, headers = seen[0]
    assert (json.loads(body)["event"], headers["Content-Type"]) == ("raised", "application/json")
    assert path == f"/{SECRET}%20%C3%A9?token={SECRET}"
    assert base64.b64decode(headers["Authorization"].split()[1]).decode() == f"me:{SECRET}@"
    for url in (f"http://me:{SECRET}/@127.0.0.1/", f"https:///{SECRET}", f"http://[{SECRET}/"):
        assert main(["score", "m", "log.csv", "--events", url]) == 1
    with pytest.raises(SystemExit):
        main(["score", "m", "log.csv", "--event", f"http://127.0.0.1/{SECRET}"])
    assert SECRET not in capfd.readouterr().err


def test_an_outage_is_waited_out_and_a_refusal_is_not():
    script = {b"1": [None, 503, 429, 503, 503, 503, 200], b"2": [400], b"3": [500] * 5}
    script |= {b"4": [302], b"5": [500, 200]}
    expected, notes = [body for body in script for _ in script[body]], []
    with endpoint(lambda body: script[body].pop(0)) as (port, seen):
        sender = hook(port, notes)
        sender.write(b"1\n2\n3\n4\n5\n")
        sender.close()
    assert [body for body, *_ in seen] == expected
    assert notes[-1] == f"note: events to 127.0.0.1:{port}: 2 posted, 3 dropped"
    assert SECRET not in str(notes)


def test_a_hung_endpoint_holds_nothing_up_and_gets_the_latest(monkeypatch):
    monkeypatch.setattr(webhook, "MOST_WAITING", 3)
    began, freed = threading.Event(), threading.Event()
    with endpoint(lambda body: began.set() or (freed.wait() and 200)) as (port, seen):
        sender = hook(port, [])
        sender.write(b"0\n")
        began.wait()
        sender.write(b"".join(b"%d\n" % n for n in range(1, 100)))
        counts = sender.n_waiting, sender.n_dropped
        freed.set()
        sender.close()
    assert counts == (4, 96)
    assert [body for body, *_ in seen] == [b"0", b"97", b"98", b"99"]


def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch):
    words = "req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=test -addext"
    command = [needs.program("openssl"), *words.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    context, notes = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    with endpoint(context=context) as (port, seen):
        for line in (b"untrusted\n", b"trusted\n"):
            sender = hook(port, notes, "https")
            sender.write(line)
            sender.close()
            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    assert [body for body, *_ in seen] == [b"trusted"]
    assert "certificate verify failed" in notes[0]
