"""Hand-made engine outputs, and a browser that fails on any request or error."""

import shutil
import threading
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from rotorwatch.alarms.alarm import Alarm
from rotorwatch.analysis.replay import Replay
from rotorwatch.detectors.registry import DETECTORS
from rotorwatch.domain.outputs import Index, Outputs
from rotorwatch.engine.status import FarmStatus
from rotorwatch.reports.live import Actions, Snapshot
from rotorwatch.reports.status_page import Share, failed_section, farm_section, show_fleet, show_turbine
from tests.support import day

DAYS = 40


def alarm(farm, turbine, component, category="condition", raised=20, **fields):
    fields = {"summary": f"{component} is hot.", **fields}
    return Alarm(
        farm=farm.name, turbine=turbine, category=category, component=component, raised=day(raised), **fields
    )


def status(farm, alarms=(), **changes):
    turbines = len(farm.turbines)
    fields = {
        "farm": farm,
        "closed": day(DAYS),
        "latest": (day(DAYS),) * turbines,
        "learning": (False,) * turbines,
        "alarms": tuple(one.event(day(DAYS)) for one in alarms),
        "running": tuple(name for name in DETECTORS if name not in changes.get("off", {})),
        "off": {},
        "notes": {},
        "backlog": 0,
        "judged": dict.fromkeys((*farm.components, "production"), (day(DAYS),) * turbines),
    }
    return FarmStatus(**{**fields, **changes})


def daily(farm, name, signals, value):
    """An index whose values are `value(day, turbine, signal)`, each counted from 0."""
    turbine, signal = np.indices((len(farm.turbines), len(signals)))
    return [
        Index(day(at + 1), name, tuple(signals), np.float32(value(at, turbine, signal) + 0 * turbine))
        for at in range(DAYS)
    ]


def run_of(farm, alarms=(), indices=(), events=(), details=None, **changes):
    tags = farm.temperature_tags
    temperatures = [
        *daily(farm, "measured", tags, lambda at, turbine, signal: 50 + at / 2 + turbine),
        *daily(farm, "expected", tags, lambda at, turbine, signal: 50 + signal),
        *daily(farm, "theta_7d", tags, lambda at, turbine, signal: 2 * at + 4 * signal),
    ]
    outputs = Outputs([*temperatures, *indices], list(events))
    return Replay(outputs, status(farm, alarms, **changes), details or {})


def fleet_page(statuses, simulated=False, failed=(), trouble=None):
    """Of one worker alone. Unless `simulated`, records age by the wall clock."""
    sections = [farm_section(_marked(one, simulated), trouble) for one in statuses]
    return show_fleet([Share([*map(failed_section, failed), *sections], [])], simulated, trouble)


def turbine_page(monitor, turbine, simulated=False):
    return show_turbine(Snapshot.of(monitor, _marked(monitor.status(), simulated)), turbine, Actions())


def _marked(given, simulated):
    return replace(given, farm=given.farm.replace(simulated=simulated))


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@contextmanager
def opened(browser, url, **options):
    context = browser.new_context(**options)
    page, faults = context.new_page(), []
    page.set_default_timeout(30_000)
    own = (url.split("#")[0].split("?")[0].rpartition("/")[0], "data:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(url)
    yield page
    context.close()
    assert faults == []


@contextmanager
def served(page_for):
    """Yields the address of a server whose pages come from `page_for(query)`."""

    class Pages(BaseHTTPRequestHandler):
        def do_GET(self):
            text = page_for(parse_qs(urlsplit(self.path).query))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(text.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/behind/proxy/"
        finally:
            server.shutdown()
