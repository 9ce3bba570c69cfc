"""A run's figures for Prometheus. No label holds a user's text, so the series are a fixed set."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from pyclass.extras import optional
from pyclass.report.timeline import KINDS, Timeline
from pyclass.transports.log import StreamLog
from pyclass.transports.webhook import Webhook


class Metrics:
    """A Prometheus collector, which reads a run's counts whenever it is scraped."""

    def __init__(self, timeline: Timeline, log: StreamLog, webhook: Webhook | None) -> None:
        self._timeline, self._log, self._webhook = timeline, log, webhook
        self._client = optional("prometheus_client", "serve", "--serve")
        self._registry = self._client.CollectorRegistry()
        self._registry.register(self)
        self._client.ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return bytes(self._client.generate_latest(self._registry))

    def collect(self) -> Iterator[Any]:
        families = self._client.metrics_core
        for name, meaning, value in self._figures():
            kind = families.CounterMetricFamily if "_total" in name else families.GaugeMetricFamily
            if isinstance(value, Counter):
                family = kind(f"pyclass_{name}", meaning, labels=["kind"])
                for label in KINDS:
                    family.add_metric([label], value[label])
                yield family
            else:
                yield kind(f"pyclass_{name}", meaning, value)

    def _figures(self) -> Iterator[tuple[str, str, float | Counter[str]]]:
        run, log = self._timeline, self._log
        yield "records_total", "Records scored.", run.n_records
        yield "records_flagged_total", "Records flagged.", run.n_flagged
        yield "records_rejected_total", "Records that could not be read.", log.n_rejected
        yield "records_dropped_total", "Records lost before they were read.", log.n_dropped
        yield "last_record_timestamp_seconds", "When a record was last scored.", run.heard
        yield "devices", "Devices that the page holds.", len(run.devices)
        yield "alarms_total", "Alarms raised.", run.n_raised
        yield "open_alarms", "Alarms open.", Counter(a.kind for a in run.open.copy().values())
        if webhook := self._webhook:
            yield "events_posted_total", "Events that the endpoint took.", webhook.n_posted
            yield "events_dropped_total", "Events that it never took.", webhook.n_dropped
            yield "events_waiting", "Events still to be posted.", webhook.n_waiting
