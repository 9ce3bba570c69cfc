"""On a real cluster of worker processes, on loopback."""

import os
import signal
import subprocess
import sys

import needs
import numpy as np
import pandas as pd
import pytest
from synthetic import blobs, separate_centres

import pyclass
from pyclass.search import distributed as on_workers

distributed, frames, arrays = map(needs.module, ("distributed", "dask.dataframe", "dask.array"))
VALUES, TRUTH = blobs(
    separate_centres(np.random.default_rng(0), 4, 3, 7), [40_000, 25_000, 14_900, 100]
)
FRAME = pd.DataFrame(VALUES.round(3), columns=[*"abc"]).assign(
    site=np.where(np.arange(80_000) > 79_990, "late", np.array([*"xyxy"])[TRUTH]),
    gappy=np.where(np.arange(80_000) < 20_000, np.nan, VALUES[::-1, 0].round(2) % 1 + TRUTH * 3),
)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            **options,
        ) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local():
    return pyclass.fit(FRAME, max_classes=4)


def assert_same_classes(model, local):
    assert (model.n_classes, model.n_records, model.columns) == (4, 80_000, local.columns)
    assert (model.predict(FRAME) == local.predict(FRAME)).mean() > 0.9999
    assert model.message_length == pytest.approx(local.message_length, abs=5)


def test_the_cluster_listens_on_loopback_only(client):
    me = needs.module("psutil").Process()
    sockets = [c for process in (me, *me.children(True)) for c in process.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}


def test_a_frame_gives_the_classes_of_a_local_fit(client, local):
    model = pyclass.fit(frames.from_pandas(FRAME, npartitions=11), max_classes=4, scheduler=client)
    assert_same_classes(model, local)


def test_a_worker_is_killed_mid_pass(client, local, monkeypatch):
    submit, submitted = client.submit, []
    victim = next(iter(client.run(os.getpid).values()))

    def fatal(function, *arguments, **options):
        submitted.append(function)
        if submitted.count(on_workers._gather) == 9 and function is on_workers._gather:
            os.kill(victim, signal.SIGKILL)
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", fatal)
    model = pyclass.fit(frames.from_pandas(FRAME, npartitions=6), max_classes=4, scheduler=client)
    assert submitted.count(on_workers._gather) > 12
    assert_same_classes(model, local)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_the_command_on_parquet_files(client, local, tmp_path):
    for at in range(0, 80_000, 20_000):
        FRAME[at : at + 20_000].to_parquet(tmp_path / f"{at:05}.parquet", index=False)
    flags = "--scheduler", client.scheduler.address, "--max-classes", "4", "-o", tmp_path / "m"
    subprocess.run(
        [sys.executable, "-m", "pyclass", "fit", tmp_path / "*.parquet", *flags], check=True
    )
    assert_same_classes(pyclass.load(tmp_path / "m"), local)


def test_an_array_with_labels_and_weights_and_then_refined(client):
    labels = np.where(np.arange(80_000) == np.flatnonzero(TRUTH == 2)[-1], 7, np.nan)
    source = arrays.from_array(np.column_stack([VALUES, labels, np.full(80_000, 2)]), (9000, 2))
    with distributed.Client(client.scheduler.address):
        model = pyclass.fit(source, labels="x3", weights="x4")
        assert (model.n_classes, model.n_records, model.classes[2].name) == (4, 160_000, "7")
        assert model.refine(source).message_length == pytest.approx(
            model.refine(VALUES).message_length
        )


def test_scoring_stays_lazy_and_on_the_workers(client, local):
    source, expected = frames.from_pandas(FRAME, npartitions=3), local.classify(FRAME)
    verdicts = local.classify(source)
    assert isinstance(verdicts.surprise, arrays.Array)
    for name in ("label", "surprise", "cause"):
        np.testing.assert_array_equal(
            client.compute(getattr(verdicts, name)).result(), getattr(expected, name)
        )
    np.testing.assert_array_equal(
        client.compute(local.predict_proba(source)).result(), local.predict_proba(FRAME)
    )


def test_an_error_names_its_partition(client):
    frame = pd.DataFrame({"x": [str(n * 7 % 31) for n in range(399)] + ["oops"]})
    with pytest.raises(pyclass.PyclassError, match=r"partition 1: .*'oops' is not a number"):
        pyclass.fit(frames.from_pandas(frame, npartitions=2), scheduler=client)


def test_without_a_cluster_the_partitions_are_streamed():
    source = arrays.from_array(VALUES[:5000], 1000)
    model = pyclass.fit(source)
    assert model.message_length == pytest.approx(pyclass.fit(VALUES[:5000]).message_length)
    assert model.predict(source).shape == (5000,)
