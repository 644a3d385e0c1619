"""One worker process, from start to exit."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine
from math import inf
from typing import Any, NoReturn

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.domain.text import inert
from rotorwatch.state.spill import spill_to
from rotorwatch.stream.client.connection import connect
from rotorwatch.stream.client.topics import ensure_topics
from rotorwatch.stream.farms.engine import Engine, FarmFault
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm
from rotorwatch.stream.farms.setup import Setup, reloaded
from rotorwatch.stream.farms.warm_up import warm_up
from rotorwatch.stream.runtime.health import Health
from rotorwatch.stream.runtime.logs import configure_logging
from rotorwatch.stream.runtime.worker import Worker
from rotorwatch.stream.web.metrics import Metrics
from rotorwatch.stream.web.site import Site

_BROKER_PATIENCE_S = 30
_STOP_WITHIN_S = 25
_LEAVE_WITHIN_S = 5
_OBJECTS_PER_COLLECTION = 20_000
_HANGUP = getattr(signal, "SIGHUP", None)

log = logging.getLogger(__name__)


def serve(settings: ServiceSettings, load: Callable[[], dict[str, Setup]]) -> NoReturn:
    """`load` reads the farms and their bundles: now, and again at each SIGHUP."""
    configure_logging()
    # Parsing makes many short-lived objects, and each collection would also walk every imported module.
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    asyncio.run(Service(settings, load).run())


def _exit(error: BaseException | None) -> NoReturn:
    """At once: nothing is lost by it, and a failed Faust can hang for ever in an orderly stop."""
    if isinstance(error, UserError):
        print(inert(f"rotorwatch: {error}", lines=True), file=sys.stderr, flush=True)
        os._exit(2)
    if error:
        log.critical("stopping after an error; a restart goes on from the last commit", exc_info=error)
    os._exit(1 if error else 0)


class Service:
    def __init__(self, settings: ServiceSettings, load: Callable[[], dict[str, Setup]]) -> None:
        self._settings, self._load = settings, load
        self._farms: dict[str, LiveFarm] = {}
        self._failed: dict[str, FailedFarm] = {}
        self._health = Health(settings.stall_s)
        self._engine = Engine(self._health)
        self._metrics = Metrics(self._farms, self._failed)
        self._metrics.ready.set_function(lambda: not self._unready())
        self._worker: Worker | None = None
        self._stopping = self._warm = False
        self._reload = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def run(self) -> NoReturn:
        try:
            loop = asyncio.get_running_loop()
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._start, self._stop()))
            if _HANGUP:
                signal.signal(_HANGUP, lambda *_: loop.call_soon_threadsafe(self._reload.set))
            await self._run()
        except Exception as error:
            _exit(error)

    async def _run(self) -> NoReturn:
        settings, health = self._settings, self._health
        setups = self._load()
        spill_to(settings.data_dir)
        site = Site(
            settings,
            self._farms,
            self._failed,
            self._engine,
            self._metrics,
            health.trouble,
            self._unready,
            configured=lambda: self._worker.setups if self._worker else setups,
            owner=lambda farm: self._worker.owner(farm) if self._worker else None,
        )
        async with site.serving() as port:
            log.info("status page at http://%s:%d/, metrics at /metrics", settings.web_host, port)
            settings = settings.model_copy(update={"web_port": port})
            health.guard()
            self._start(self._beat())
            async with connect(settings, _BROKER_PATIENCE_S) as kafka:
                partitions = await ensure_topics(kafka)
                self._start(self._warm_up(setups))
                self._worker = worker = Worker(
                    kafka, partitions, setups, self._farms, self._failed, self._engine, self._metrics, health
                )
                await worker.check_topics()
                kafka.patience_s = inf
                for work in worker.tasks():
                    self._start(work)
                await self._reload_when_asked(worker)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        """The failure of any task ends the process."""

        async def guarded() -> None:
            try:
                await work
            except Exception as error:
                _exit(error)

        self._tasks.append(asyncio.create_task(guarded()))

    def _unready(self) -> str | None:
        if self._stopping:
            return "stopping"
        if self._worker is None:
            return "connecting to the broker"
        return self._worker.unready or (None if self._warm else "compiling")

    async def _beat(self) -> None:
        state = self._unready()
        while True:
            self._health.progress("the event loop")
            if state != (state := self._unready()):
                log.info("%s", state or "ready")
            await asyncio.sleep(0.2)

    async def _warm_up(self, setups: dict[str, Setup]) -> None:
        richest = max(setups.values(), key=lambda setup: len(setup.bundle.models) if setup.bundle else 0)
        try:
            await self._engine.run(warm_up, richest)
        except FarmFault:
            log.warning("the warm-up failed, so the first window will be slow", exc_info=True)
        self._warm = True

    async def _reload_when_asked(self, worker: Worker) -> NoReturn:
        while True:
            await self._reload.wait()
            self._reload.clear()
            try:
                await worker.check_topics()
                setups = await asyncio.to_thread(self._load)
                failures = {name: farm.cause for name, farm in self._failed.items()}
                worker.setups, faults = reloaded(worker.setups, setups, failures)
            except UserError as error:
                log.error("the reload failed: %s", error)
                self._metrics.reload_ok.set(0)
                continue
            for farm, fault in faults.items():
                log.error("%s: not reloaded, so it stays as it was: %s", farm, fault)
            log.info("reloaded the %sfarms and their bundles", "other " if faults else "")
            self._metrics.reload_ok.set(not faults)

    async def _stop(self) -> None:
        """A second signal, or a broker that does not answer, cuts the farewell short."""
        if self._worker and not self._stopping:
            self._stopping = True
            stopping = asyncio.create_task(self._worker.app.stop())
            _, late = await asyncio.wait(
                [stopping], timeout=_STOP_WITHIN_S if self._farms else _LEAVE_WITHIN_S
            )
            if late:
                log.warning("stopped without a last snapshot; the journal holds everything")
        log.info("stopped")
        _exit(None)
