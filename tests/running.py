"""Talking to a running command, and a broker for it. Waits are for events, never for a time."""

import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import time

import needs


class Command(subprocess.Popen):
    log = ""

    def send(self, data):
        self.stdin.write(data)
        self.stdin.flush()

    def said(self, pattern):
        """Waits for a line of standard error."""
        for line in self.stderr:
            self.log += line.decode()
            if found := re.search(pattern, line.decode()):
                return found
        raise AssertionError(f"it ended without saying {pattern!r}:\n{self.log}")

    def endpoint(self):
        host, port = self.said(r"listening on \w+://(.*):(\d+)").groups()
        return host, int(port)

    def result(self):
        return json.loads(self.stdout.readline() or self.stderr.read())

    def classes(self, count):
        return [self.result()["class"] for _ in range(count)]

    def finish(self, data=None):
        """The status, the rest of standard output, and all of standard error."""
        if data is not None:
            out, err = self.communicate(data)
        else:
            out, err = self.stdout.read(), self.stderr.read()
        return self.wait(), out.decode(), self.log + err.decode()

    def stop(self):
        self.terminate()
        return self.finish()


def until(condition):
    while not condition():
        time.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Broker:
    """A Mosquitto on loopback, which keeps its sessions when it is restarted."""

    def __init__(self, folder, *settings):
        self.port, self._folder = free_port(), folder
        self._program = shutil.which("mosquitto", path="/usr/sbin") or needs.program("mosquitto")
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}{os.sep}",
            "max_queued_messages 100000",
            "set_tcp_nodelay true",
            *(settings or ["allow_anonymous true"]),
        ]
        (folder / "broker.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        words = [self._program, "-c", self._folder / "broker.conf"]
        self._process = subprocess.Popen(words, stderr=subprocess.DEVNULL)
        until(self._is_up)
        return self

    def _is_up(self):
        assert self._process.poll() is None, "the broker did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()

    def restart(self):
        self.__exit__()
        self.__enter__()

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def publish(self, topic, payloads, retain=False, **options):
        """Returns once the broker has acknowledged them all."""
        messages = [(topic, payload, 1, retain) for payload in payloads]
        needs.module("paho.mqtt.publish").multiple(messages, "127.0.0.1", self.port, **options)
