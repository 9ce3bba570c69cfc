import subprocess
import sys

import pytest


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in a folder of its own: status, stdout and stderr."""
    from pyclass.cli import main

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def launch(tmp_path):
    """Starts the command as a process, and ends it if the test does not."""
    import pyclass

    started = []
    home = pyclass.__path__[0].rpartition("pyclass")[0]
    script = (  # a job in the background would inherit an ignored Ctrl-C
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"sys.path.insert(0, {home!r}); import pyclass.__main__"
    )

    def start(*arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
        words = [sys.executable, "-c", script, *map(str, arguments)]
        started.append(subprocess.Popen(words, cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
