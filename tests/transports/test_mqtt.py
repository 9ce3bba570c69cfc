import json
import queue
import socket
import ssl
import subprocess
from pathlib import Path

import needs
import pytest
from running import Broker

import pyclass
from pyclass.transports import mqtt, mqtt_link
from pyclass.transports.address import check_names_differ
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url

paho = needs.module("paho.mqtt.client")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


def records(ids):
    return [json.dumps({"id": n, "a": n % 2 * 10, "b": n % 2 * 10}) for n in ids]


def subscriber(start, model, url, *more):
    command = start("score", model, url, "--keep", "id", "--output-format", "json", *more)
    command.said("subscribed")
    return command


def answered(command, ids, seen=()):
    seen = set(seen)
    while not seen.issuperset(ids):
        seen.add(int(command.result()["id"]))
    return seen


def test_no_record_is_lost_when_the_broker_restarts(start, model, broker):
    broker.publish("plant/old", records([-1]), retain=True)
    command = subscriber(start, model, broker.url("plant/#"))
    # More results than a pipe holds, so that the broker stops with records still in flight.
    broker.publish("plant/pump", records(range(1500)))
    broker.restart()
    broker.publish("plant/pump", records(range(1500, 1600)))
    assert answered(command, range(1600)) == set(range(1600))
    status, _, err = command.stop()
    assert status == 0
    assert "the connection was lost" in err


def test_a_named_client_loses_nothing_to_a_kill(start, model, broker):
    url = broker.url("pump?client=scorer")
    first = subscriber(start, model, url)
    broker.publish("pump", records(range(1500)))
    first.kill()
    lines = first.finish()[1].split("\n")[:-1]
    assert len(lines) < 1500
    seen = [int(json.loads(line)["id"]) for line in lines]
    second = start("score", model, url, "--keep", "id", "--output-format", "json")
    answered(second, range(1500), seen)


def test_a_record_whose_result_cannot_be_written_is_not_acknowledged(start, model, broker):
    url = broker.url("pump?client=scorer")
    first = subscriber(start, model, url, "-o", "/dev/full")
    broker.publish("pump", records([7]))
    assert "No space left" in first.finish()[2]
    assert subscriber(start, model, url).result()["id"] == "7"


@pytest.fixture
def heard(broker):
    """What is published to the topic "results"."""
    heard, listener = queue.Queue(), paho.Client(paho.CallbackAPIVersion.VERSION2, "ear", False)
    listener.on_subscribe = lambda *_: heard.put("ready")
    listener.on_message = lambda _, __, message: heard.put(json.loads(message.payload))
    listener.connect("127.0.0.1", broker.port)
    listener.subscribe("results", 1)
    listener.loop_start()
    try:
        assert heard.get() == "ready"
        yield heard
    finally:
        listener.disconnect()
        listener.loop_stop()


def test_results_wait_for_a_broker_that_is_away(start, model, broker, heard):
    command = start("score", model, "-", "--keep", "id", "-o", broker.url("results"))
    command.send(b"id,a,b\n1,0,0\n")
    assert heard.get()["class"] == 0
    broker.__exit__()
    command.send(b"2,10,10\n")
    command.said("trying again")
    broker.__enter__()
    assert command.finish(b"")[0] == 0
    assert next(r for r in iter(heard.get, None) if r["id"] == "2")["class"] == 1


def test_events_go_to_a_topic_for_each_sender(start, model, broker, heard):
    events = "--events", broker.url("results")
    assert "would read it" in start("score", model, broker.url("#"), *events).finish()[2]
    command = subscriber(start, model, broker.url("plant/#"), *events, "--alarm-after=3")
    wild = [json.dumps({"id": n, "a": 0, "b": 99}) for n in range(3)]
    broker.publish("plant/fan", wild[:2])
    broker.publish("plant/pump", wild)
    raised = heard.get()
    assert (raised["event"], raised["row"], raised["id"]) == ("raised", 3, "2")
    assert "plant/pump" in raised["sender"]
    assert command.stop()[0] == 0
    assert heard.get() == raised | {"event": "cleared", "reason": "ended"}


def test_results_may_not_feed_back(start, model, broker):
    command = start("score", model, broker.url("plant/#"), "-o", broker.url("plant/results"))
    assert "would read it" in command.finish()[2]


def test_a_fit_from_a_topic(start, broker):
    command = start("fit", broker.url("pump"), "--max-records", 50, "--ignore", "id", "-o", "m")
    command.said("subscribed")
    broker.publish("pump", records(range(60)))
    assert command.finish()[0] == 0
    assert pyclass.load("m").n_records == 50


def test_tls_is_verified_and_the_password_stays_secret(start, tmp_path, monkeypatch):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    subprocess.run([needs.program("openssl"), *request.split()], check=True, capture_output=True)
    passwords = [needs.program("mosquitto_passwd"), "-b", "-c", "users", "me", "s3cret"]
    subprocess.run(passwords, check=True)
    settings = "certfile ca.pem", "keyfile key.pem", "password_file users"
    with Broker(tmp_path, *settings) as broker:

        def learn(host, query):
            url = f"mqtts://me@{host}:{broker.port}/pump{query}"
            return start("learn", url, "-o", "m", "--max-records", 5)

        start("learn", broker.url("pump"), "-o", "plain").said("needs mqtts://")
        monkeypatch.setenv("PYCLASS_MQTT_PASSWORD", "wrong")
        assert "refused the connection" in learn("127.0.0.1", "?ca=ca.pem").finish()[2]
        monkeypatch.setenv("PYCLASS_MQTT_PASSWORD", "s3cret")
        assert "not trusted" in learn("127.0.0.1", "").finish()[2]
        assert "mismatch" in learn("localhost", "?ca=ca.pem").finish()[2]
        command = learn("127.0.0.1", "?ca=ca.pem")
        command.said("subscribed")
        login = {"username": "me", "password": "s3cret"}
        broker.publish("pump", records(range(5)), auth=login, tls={"ca_certs": "ca.pem"})
        status, out, err = command.finish()
    assert status == 0
    assert b"s3cret" not in (out + err).encode() + Path("m").read_bytes()
    with Broker(tmp_path, *settings, "cafile ca.pem", "require_certificate true") as broker:
        Path("m").unlink()
        assert "give a client certificate" in learn("127.0.0.1", "?ca=ca.pem").finish()[2]


def test_results_that_the_broker_forbids_are_an_error(start, model, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite pump\n")
    with Broker(tmp_path, "allow_anonymous true", "acl_file acl") as broker:
        status, _, err = start("score", model, "-", "-o", broker.url("out")).finish(b"0,0\n")
    assert status == 1
    assert "refused a result: Not authorized" in err


def test_a_session_drops_its_old_topics_and_hears_the_rest_once(start, model, broker):
    subscriber(start, model, broker.url("plant/#?client=c")).stop()
    command = subscriber(start, model, broker.url("plant/pump?client=c"))
    broker.publish("plant/fan", records([9]))
    broker.publish("plant/pump", records([1, 1, 2]))
    assert [command.result()["id"] for _ in range(3)] == ["1", "1", "2"]
    _, out, err = command.stop()
    assert not out
    assert "earlier subscription" in err
    assert "3 read, 0 rejected, 1 dropped" in err


def test_loops_and_shared_names_are_refused():
    results = parse_url("mqtt://localhost/plant/out?client=c")
    assert mqtt.would_hear(parse_url("mqtt://127.0.0.1/$share/g/plant/#"), results)
    assert not mqtt.would_hear(parse_url("mqtt://127.0.0.1/$share/plant/#/x"), results)
    with pytest.raises(pyclass.PyclassError, match="its own"):
        check_names_differ(parse_url("mqtt://127.0.0.1/in?client=c"), results)


@pytest.mark.parametrize(("ending", "most"), [("terminate", 0), ("kill", mqtt.UNACKNOWLEDGED)])
def test_few_records_of_a_backlog_repeat(start, model, broker, ending, most):
    url = broker.url("pump?client=c")
    subscriber(start, model, url).stop()
    broker.publish("pump", records(range(1500)))
    first = start("score", model, url, "--keep", "id", "--output-format", "json")
    seen = [int(first.result()["id"]) for _ in range(300)]
    getattr(first, ending)()
    seen += [int(json.loads(line)["id"]) for line in first.finish()[1].split("\n")[:-1]]
    broker.publish("pump", records([1500]))
    second = start("score", model, url, "--keep", "id", "--output-format", "json")
    assert 0 <= len(seen) - int(second.result()["id"]) <= most


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
def test_a_broker_without_version_5_is_still_used(start, model, refusal):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}/pump"
        command = start("score", model, url, "--output-format", "json")
        with server.accept()[0] as connection:
            assert b"MQTT\x05" in connection.recv(999)
            connection.sendall(refusal)
        with server.accept()[0] as connection:
            assert b"MQTT\x04" in connection.recv(999)
            connection.sendall(b"\x20\x02\x00\x00")
            assert b"pump" in connection.recv(999)
            connection.sendall(b"\x30\x0b\x00\x04pump10,10")
            assert command.result()["class"] == 1


def test_a_broker_with_only_qos_0_is_obeyed(start, model, tmp_path):
    with Broker(tmp_path, "allow_anonymous true", "max_qos 0") as broker:
        ear = start("score", model, broker.url("out"), "--keep", "id", "--output-format", "json")
        ear.said("grants only QoS 0")
        command = start("score", model, "-", "--keep", "id,a,b", "-o", broker.url("out"))
        command.send(b"id,a,b\n" + b"".join(b"%d,0,0\n" % n for n in range(50)))
        command.said("takes only QoS 0")
        assert [int(ear.result()["id"]) for _ in range(50)] == list(range(50))
        broker.__exit__()
        command.said("trying again")
        command.send(b"50,0,0\n")
        broker.__enter__()
        assert command.finish(b"")[0] == 0


def test_a_result_over_the_maximum_packet_size_is_an_error(tmp_path):
    with Broker(tmp_path, "allow_anonymous true", "max_packet_size 200") as broker:
        publisher = mqtt.Publisher(parse_url(broker.url("out")), StreamLog(print), lambda: True)
        publisher.open()
        # The head has 3 bytes, the topic 5, the identifier 2 and the empty properties 1.
        publisher.publish([b"x" * 189])
        with pytest.raises(pyclass.PyclassError, match=r"201 bytes.* is 200"):
            publisher.publish([b"x" * 190])
        publisher.close()


def test_a_refused_client_name_is_not_blamed_on_the_password(start, model):
    with socket.create_server(("127.0.0.1", 0)) as server:
        command = start("score", model, f"mqtt://127.0.0.1:{server.getsockname()[1]}/a?client=c")
        with server.accept()[0] as connection:
            connection.recv(999)
            connection.sendall(b"\x20\x03\x00\x85\x00")
            err = command.finish()[2]
    assert "?client=NAME" in err
    assert "password" not in err


def test_what_keeps_ending_a_connection_is_named(start, model, tmp_path):
    with Broker(tmp_path, "allow_anonymous true", "allow_zero_length_clientid false") as broker:
        assert start("score", model, "-", "-o", broker.url("out")).finish(b"0,0\n")[0] == 0
        for command in [subscriber(start, model, broker.url("pump?client=c")) for _ in range(2)]:
            command.said("another process may have the client name 'c'")
        start("score", model, broker.url("a").replace("mqtt", "mqtts")).said("needs mqtt://")


def test_home_made_certificates_pass_where_python_is_strict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for words in (
        f"req -x509 {key} -subj /CN=ca -keyout ca.key -out ca.pem",
        f"req -x509 {key} -subj /CN=ca -keyout other.key -out other.pem",
        f"req {key} -subj /CN=localhost -keyout key.pem -out request",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -CAcreateserial -out cert.pem",
    ):
        subprocess.run([needs.program("openssl"), *words.split()], check=True, capture_output=True)

    def strict(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    with Broker(tmp_path, "certfile cert.pem", "keyfile key.pem") as broker:

        def shake(context, host="localhost"):
            with socket.create_connection(("127.0.0.1", broker.port)) as connection:
                context.wrap_socket(connection, server_hostname=host).close()

        own, other = (
            mqtt_link._tls_context(parse_url(f"mqtts://localhost/a?ca={name}.pem"))
            for name in ("ca", "other")
        )
        shake(own)
        for refused in [(strict(cafile="ca.pem"),), (other,), (own, "127.0.0.1")]:
            with pytest.raises(ssl.SSLCertVerificationError):
                shake(*refused)
