"""The HTTP routes. Only /act changes anything, and that by way of the input topic."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from time import time

import aiohttp
from aiohttp import web

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.service import ServiceSettings
from rotorwatch.reports import links
from rotorwatch.reports.page import render
from rotorwatch.reports.status_page import Share, show_fleet
from rotorwatch.stream.farms.engine import Engine
from rotorwatch.stream.farms.live_farm import FailedFarm, LiveFarm, outcome_key
from rotorwatch.stream.farms.setup import Setup
from rotorwatch.stream.web import actions
from rotorwatch.stream.web.gate import Gate, Refused
from rotorwatch.stream.web.metrics import Metrics
from rotorwatch.stream.web.pages import Missing, Pages
from rotorwatch.stream.web.peers import SHARE, Peers, Unreachable
from rotorwatch.stream.web.server import METRICS_HEADERS, listening, probe_answer

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_LARGEST_FORM_BYTES = 64 << 10
_COMPRESSED_FROM_BYTES = 20_000
_FarmPage = Callable[[web.Request, LiveFarm], Awaitable[web.Response]]

log = logging.getLogger(__name__)


@dataclass
class Site:
    settings: ServiceSettings
    farms: dict[str, LiveFarm]
    failed: dict[str, FailedFarm]
    engine: Engine
    metrics: Metrics
    unhealthy: Callable[[], str | None]
    unready: Callable[[], str | None]
    configured: Callable[[], Mapping[str, Setup]]
    """The farms of the whole fleet."""
    owner: Callable[[str], str | None]

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[int]:
        """Yields the port."""
        self._gate = Gate(self.settings)
        self._pages = pages = Pages(self.engine, self._gate.open, self._trouble)
        application = web.Application(client_max_size=_LARGEST_FORM_BYTES)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self._fleet),
                web.get("/turbine", partial(self._of_farm, pages.turbine)),
                web.get("/alarm", partial(self._of_farm, pages.alarm)),
                web.get("/signals.csv", partial(self._of_farm, pages.signals_csv)),
                web.get("/history.csv", partial(self._of_farm, pages.history_csv)),
                web.get("/logbook.csv", partial(self._of_farm, pages.logbook_csv)),
                web.post("/act", self._act),
                web.get("/share", self._share),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readyz),
            ]
        )
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            self._peers = Peers(session, self.owner)
            async with listening(application, self.settings.web_host, self.settings.web_port) as port:
                yield port

    def _trouble(self) -> str | None:
        return self.unhealthy() or self.unready()

    async def _healthz(self, _: web.Request) -> web.Response:
        return probe_answer(self.unhealthy())

    async def _readyz(self, _: web.Request) -> web.Response:
        return probe_answer(self._trouble())

    async def _metrics(self, request: web.Request) -> web.StreamResponse:
        parts = await asyncio.to_thread(self.metrics.render)
        response = web.StreamResponse(headers=METRICS_HEADERS)
        response.content_length = sum(map(len, parts))
        with suppress(ConnectionError):
            await response.prepare(request)
            for part in parts if request.method == "GET" else ():
                await response.write(part)
        return response

    async def _own_share(self) -> Share:
        views = [live.view for live in self.farms.values()]
        sections = await self._pages.draw(self._pages.sections, views, self.failed.copy(), self._trouble())
        return Share(sections, self.metrics.rejected.kinds())

    async def _share(self, _: web.Request) -> web.Response:
        """This worker's part of the fleet page, for the others."""
        return web.Response(body=SHARE.dump_json(await self._own_share()), content_type="application/json")

    async def _fleet(self, _: web.Request) -> web.Response:
        own, setups = await self._own_share(), self.configured()
        others = await self._peers.shares(setups.keys() - {section.farm for section in own.sections})
        simulated = any(setup.farm.simulated for setup in setups.values())
        html = await self._pages.draw(show_fleet, [own, *others], simulated, self._trouble())
        return _compressed(web.Response(text=html, content_type="text/html"))

    async def _of_farm(self, page: _FarmPage, request: web.Request) -> web.Response:
        farm = request.query.get("farm", "")
        try:
            if farm in self.failed:
                return web.Response(status=303, headers={"Location": "./"})
            if live := self.farms.get(farm):
                return _compressed(await page(request, live))
            if farm not in self.configured():
                raise Missing("The service monitors no such farm.")
            return _compressed(await self._peers.forward(request, farm))
        except Missing as missing:
            return _message(404, "Not found", str(missing))
        except Unreachable as cause:
            told = f"The state of {farm} is unknown: {cause}. This page tries again by itself."
            return _message(503, "This farm cannot be seen", told, {"Refresh": "10"})

    async def _act(self, request: web.Request) -> web.Response:
        try:
            by, form, now = await self._gate.admit(request), await _form(request), time()
            if not (setup := self.configured().get(form.get("farm", ""))):
                raise Refused(400, "The service monitors no such farm.")
            event = actions.event_of(form, setup.farm, by, now)
        except Refused as refusal:
            return _message(refusal.status, "Nothing was changed", str(refusal), refusal.headers)
        try:
            await actions.send(self.settings, event)
        except (UserError, TimeoutError) as error:
            cause = str(error) or "no answer"
            log.error("an action of %r could not be sent: %s", by, cause)
            told = f"Kafka did not confirm it ({cause}). See the history before you try again."
            return _message(503, "This may not have been sent", told)
        alarm_id = form.get("alarm_id")
        back = links.alarm(event.farm, alarm_id) if alarm_id else links.turbine(event.farm, form["turbine"])
        sent = f"{event.type}-{int(now)}-{outcome_key(event)}"
        return web.Response(status=303, headers={"Location": f"{back}&sent={sent}"})


async def _form(request: web.Request) -> dict[str, str]:
    with suppress(ValueError, LookupError):
        if request.content_type == "application/x-www-form-urlencoded":
            return {name: str(value) for name, value in (await request.post()).items()}
    raise Refused(400, "The request holds no form that can be read.")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _message(status: int, title: str, text: str, headers: dict[str, str] | None = None) -> web.Response:
    html = render("message.html", title=title, text=text)
    return web.Response(status=status, text=html, content_type="text/html", headers=headers)


def _compressed(response: web.Response) -> web.Response:
    if isinstance(response.body, bytes) and len(response.body) > _COMPRESSED_FROM_BYTES:
        response.enable_compression()
    return response
