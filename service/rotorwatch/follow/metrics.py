"""The follower's /metrics, /healthz and /readyz."""

from collections.abc import Iterable

from aiohttp import web
from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from rotorwatch.stream.web.server import METRICS_HEADERS, probe_answer


class Metrics:
    def __init__(self, farms: Iterable[str]) -> None:
        self.registry = CollectorRegistry()
        self.troubles = dict.fromkeys(farms, "starting")
        """Of each farm whose last round failed, the cause."""
        ProcessCollector(registry=self.registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"rotorwatch_follow_{name}", meaning, ["farm", *labels], registry=self.registry)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"rotorwatch_follow_{name}", meaning, ["farm"], registry=self.registry)

        self.succeeded = gauge(
            "last_success_timestamp_seconds", "When a round last ended well; 0 if none has."
        )
        self.source_up = gauge("source_up", "Whether the last look at a source worked.", "source")
        self.unreadable = gauge(
            "unreadable_files", "Files that are left out until they can be read.", "source"
        )
        self.newest = gauge("newest_record_timestamp_seconds", "The time of the newest record that was sent.")
        self.waiting = gauge("waiting_records", "Records that are held until they are whole.")
        self.records = counter("records", "Records sent.")
        self.late = counter("late_records", "Records sent that trail their turbine by over lateness_minutes.")
        self.skipped = counter("skipped_messages", "Messages that are not JSON objects with a time.")
        self.events = counter("events", "Status and maintenance events sent.")
        for farm in self.troubles:
            for metric in (self.succeeded, self.waiting, self.records, self.late, self.skipped, self.events):
                metric.labels(farm)

    def application(self) -> web.Application:
        async def metrics(_: web.Request) -> web.Response:
            return web.Response(body=generate_latest(self.registry), headers=METRICS_HEADERS)

        async def healthz(_: web.Request) -> web.Response:
            return probe_answer(None)

        async def readyz(_: web.Request) -> web.Response:
            return probe_answer("\n".join(f"{farm}: {trouble}" for farm, trouble in self.troubles.items()))

        application = web.Application()
        application.add_routes(web.get(f"/{page.__name__}", page) for page in (metrics, healthz, readyz))
        return application
