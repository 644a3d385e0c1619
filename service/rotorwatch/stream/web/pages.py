"""The pages of the farms that this worker holds.

The engine's thread only hands over references to what a page needs. All else is done in one thread of the
pages' own, so that visitors queue behind each other and cannot crowd out the farms.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import inf
from time import time
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from aiohttp import web

from rotorwatch.alarms.logbook import logbook_csv
from rotorwatch.engine.recent import Recent
from rotorwatch.reports import alarm_page, links
from rotorwatch.reports.episodes import Episode
from rotorwatch.reports.history import history_csv
from rotorwatch.reports.live import Actions, Outcome, Snapshot
from rotorwatch.reports.page import REFRESH_HEADER
from rotorwatch.reports.signals import Signals
from rotorwatch.reports.status_page import Failure, FarmSection, failed_section, farm_section, show_turbine
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm, View

_Result = TypeVar("_Result")


class Missing(Exception):
    """Says what an address names that the service does not know."""


class Pages:
    def __init__(self, engine: Engine, actions_on: bool, trouble: Callable[[], str | None]) -> None:
        self._engine, self._actions_on, self._trouble = engine, actions_on, trouble
        self._thread = ThreadPoolExecutor(1, "pages")
        self._sections: WeakKeyDictionary[View, tuple[object, FarmSection]] = WeakKeyDictionary()

    async def draw(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def sections(
        self, views: list[View], failed: dict[str, FailedFarm], trouble: str | None
    ) -> list[FarmSection]:
        """A farm's is kept for up to a minute, while neither it nor the worker's `trouble` changes."""
        sections = [
            failed_section(Failure(name, farm.cause, farm.alarms or (), int(farm.since), bool(farm.mended)))
            for name, farm in failed.items()
        ]
        key = time() // 60, trouble
        for view in views:
            if view not in self._sections or self._sections[view][0] != key:
                self._sections[view] = key, farm_section(view.status, trouble)
            sections.append(self._sections[view][1])
        return sections

    async def turbine(self, request: web.Request, live: LiveFarm) -> web.Response:
        turbine = _turbine(request, live)
        snapshot, actions, _ = await self._look(request, live)
        return self._page(await self.draw(show_turbine, snapshot, turbine, actions))

    async def alarm(self, request: web.Request, live: LiveFarm) -> web.Response:
        query, status = request.query, live.view.status
        if "id" not in query:
            turbine = _turbine(request, live)
            found = alarm_page.latest(status, turbine, query.get("category"), query.get("component"))
            where = (
                links.alarm(found.farm, found.alarm_id) if found else links.turbine(status.farm.name, turbine)
            )
            return web.Response(status=303, headers={"Location": where})
        snapshot, actions, recent = await self._look(request, live, REFRESH_HEADER not in request.headers)
        episode = _episode(request, snapshot)
        return self._page(await self.draw(alarm_page.show_alarm, snapshot, episode, recent, actions))

    async def signals_csv(self, request: web.Request, live: LiveFarm) -> web.Response:
        snapshot, _, recent = await self._look(request, live, with_signals=True)
        episode = _episode(request, snapshot)
        try:
            span = float(request.query.get("from", 0)), float(request.query.get("until", inf))
        except ValueError:
            raise Missing("`from` and `until` are seconds since 1970.") from None
        if not (signals := await self.draw(Signals.of, snapshot.status.farm, recent, episode)):
            raise Missing("The ten-minute signals of this alarm are no longer held.")
        return _download(f"signals-{episode.alarm.alarm_id[:8]}", await self.draw(signals.csv, *span))

    async def history_csv(self, request: web.Request, live: LiveFarm) -> web.Response:
        return _download("history", await self.draw(history_csv, live.view.status, _turbine(request, live)))

    async def logbook_csv(self, request: web.Request, live: LiveFarm) -> web.Response:
        return _download("logbook", await self.draw(logbook_csv, live.view.status.history))

    async def _look(
        self, request: web.Request, live: LiveFarm, with_signals: bool = False
    ) -> tuple[Snapshot, Actions, Recent | None]:
        trouble = self._trouble()

        def look() -> tuple[Snapshot, Actions, Recent | None]:
            snapshot = Snapshot.of(live.monitor, live.view.status, trouble)
            actions = Actions(self._actions_on, _outcome(request.query.get("sent", ""), live))
            return snapshot, actions, live.monitor.recent() if with_signals else None

        return await self._engine.run(look)

    def _page(self, html: str) -> web.Response:
        # Another site must not lay its own page over our forms.
        headers = {"X-Frame-Options": "DENY"} if self._actions_on else {}
        return web.Response(text=html, content_type="text/html", headers=headers)


def _outcome(sent: str, live: LiveFarm) -> Outcome | None:
    """`sent` is the action's kind, when it was sent, and its key."""
    kind, when, key = (*sent.split("-", 2), "", "")[:3]
    if not (key and when.isascii() and when.isdigit() and len(when) <= 10):
        return None
    if key in live.outcomes:
        refusal = live.outcomes[key]
        return Outcome(kind, int(when), "rejected" if refusal else "accepted", refusal or "")
    return Outcome(kind, int(when), "pending" if int(when) >= live.outcomes_since else "unknown")


def _turbine(request: web.Request, live: LiveFarm) -> str:
    if (turbine := request.query.get("turbine", "")) not in live.setup.farm.turbine_index:
        raise Missing("This farm has no such turbine.")
    return turbine


def _episode(request: web.Request, snapshot: Snapshot) -> Episode:
    if not (episode := alarm_page.find(snapshot.status, request.query.get("id", ""))):
        raise Missing(
            "This farm's history holds no such alarm. It may be too old, or the farm's state has been reset."
        )
    return episode


def _download(name: str, text: str) -> web.Response:
    disposition = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    # The mark tells a spreadsheet that this is UTF-8.
    return web.Response(text="\ufeff" + text.lstrip("\ufeff"), content_type="text/csv", headers=disposition)
