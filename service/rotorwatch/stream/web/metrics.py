"""Prometheus metrics. A farm's series are read from its monitor at each scrape, and go when it goes."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from time import time
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.metrics import disable_created_metrics

from rotorwatch._version import __version__
from rotorwatch.domain.outputs import AlarmState
from rotorwatch.reports import gauges
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm, View
from rotorwatch.stream.messages.rejections import RejectionSummary
from rotorwatch.stream.web.index_metrics import IndexSeries

REASONS = (
    "malformed",
    "too_large",
    "unknown_farm",
    "unknown_turbine",
    "unknown_alarm",
    "unknown_component",
    "conflict",
    "future",
    "late",
    "backlog",
    "bad_answer",
    "bad_spectrum",
    "failed_command",
)
_FARM_COUNTERS = {
    "late": ("late_records", "Accepted records that came after their turbine had passed their window."),
    "revisions": ("revisions", "Times that windows were run again for what came late."),
}
"""By the monitor's name for the count."""
_BUCKETS_S = 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100


class Metrics:
    def __init__(self, farms: dict[str, LiveFarm], failed: dict[str, FailedFarm]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._farms, self._failed = farms, failed
        self._indices, self._gauges = IndexSeries(), gauges.FarmGauges()
        self.rejected = RejectionSummary()
        """For the status page."""
        self.lag: dict[tuple[str, int], int] = {}
        self.registry = registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"rotorwatch_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"rotorwatch_{name}", meaning, labels, registry=registry)

        self.messages = counter("messages", "Messages read from the input topic.")
        self.rejections = counter("rejections", "Inputs that could not be used.", "reason")
        self.unreadable_values = counter("unreadable_values", "Values dropped for not being numbers.")
        self.lost = counter(
            "lost_messages", "Messages that retention removed before they were read.", "topic"
        )
        self.topic_risks = gauge("topic_risks", "Settings of the topic that can lose messages.", "topic")
        self.alarm_events = counter("alarm_events", "Events sent to the alarm topic.", "farm", "state")
        self.snapshot_bytes = gauge("snapshot_bytes", "Size of the farm's last snapshot.", "farm")
        self.reload_ok = gauge("reload_successful", "0 if the last reload was refused.")
        self.ready = gauge("ready", "1 while /readyz passes.")
        self.processing = Histogram(
            "rotorwatch_processing_seconds",
            "Time from the start of a batch until its results are in Kafka.",
            ["stage"],
            buckets=_BUCKETS_S,
            registry=registry,
        )
        gauge("build_info", "Always 1.", "version").labels(__version__).set(1)
        self.reload_ok.set(1)
        # A counter must exist at zero for its first rise to show in rate().
        for reason in REASONS:
            self.rejections.labels(reason)
        for stage in ("ingest", "monitor"):
            self.processing.labels(stage)

    def adopt(self, farm: str) -> None:
        for state in get_args(AlarmState):
            self.alarm_events.labels(farm, state)

    def forget(self, farm: str) -> None:
        for state in get_args(AlarmState):
            with suppress(KeyError):
                self.alarm_events.remove(farm, state)
        with suppress(KeyError):
            self.snapshot_bytes.remove(farm)

    def render(self) -> list[bytes]:
        """The text format, in parts."""
        return [generate_latest(self.registry), *self._indices.render(self._views())]

    def collect(self) -> Iterator[Metric]:
        failed = self._failed.copy()
        views, now = [view for view in self._views() if view.status.farm.name not in failed], time()
        statuses = [(view.status.farm.name, view.status) for view in views]
        # A failure must not read as a repair.
        stranded = [alarm for farm in failed.values() for alarm in farm.alarms or ()]

        yield _gauge(
            "farm_failed",
            "1 while the farm is set aside after a fault, and not monitored.",
            "farm",
            (((farm,), farm in failed) for farm in sorted({*failed, *(farm for farm, _ in statuses)})),
        )
        yield from map(_family, self._gauges.of([status for _, status in statuses], now, stranded))
        yield _gauge(
            "backlog_records",
            "Records that wait for their window to close.",
            "farm",
            (((farm,), status.backlog) for farm, status in statuses),
        )
        yield _gauge(
            "consumer_lag_messages",
            "Messages not yet dealt with, in this worker's partitions.",
            "topic partition",
            (((topic, str(partition)), lag) for (topic, partition), lag in self.lag.items()),
        )
        records = CounterMetricFamily(
            "rotorwatch_records", "Records that reached their farm's monitor.", labels=["farm", "outcome"]
        )
        for view in views:
            for outcome in ("accepted", "repeated"):
                records.add_metric([view.status.farm.name, outcome], view.counts[outcome])
        yield records
        for count, (name, meaning) in _FARM_COUNTERS.items():
            family = CounterMetricFamily(f"rotorwatch_{name}", meaning, labels=["farm"])
            for view in views:
                family.add_metric([view.status.farm.name], view.counts[count])
            yield family

    def _views(self) -> list[View]:
        return [live.view for live in list(self._farms.values())]


def _gauge(name: str, meaning: str, labels: str, samples: Iterable[tuple[tuple[str, ...], float]]) -> Metric:
    return _family(gauges.Gauge(f"rotorwatch_{name}", meaning, labels, samples))


def _family(gauge: gauges.Gauge) -> Metric:
    family = GaugeMetricFamily(gauge.name, gauge.meaning, labels=gauge.labels.split())
    for values, number in gauge.samples:
        family.add_metric(values, float(number))
    return family
