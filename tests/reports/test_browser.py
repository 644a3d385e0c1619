"""The pages as a reader meets them. `opened` fails a test on any outside request or console error."""

import pytest

from rotorwatch.engine.monitor import FarmMonitor
from rotorwatch.reports.report import MOST_PLAIN_TURBINES, report
from rotorwatch.reports.status_page import Failure
from rotorwatch.simulation.farm import simulated_farm
from tests.reports.support import (
    DAYS,
    alarm,
    chromium,
    daily,
    fleet_page,
    opened,
    run_of,
    served,
    status,
    turbine_page,
)
from tests.support import day

MARKUP = "<u>\"x\" & 'y'</u></script>#?"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(*runs, at="", **options):
        path = tmp_path / "report.html"
        path.write_text(report(runs), "utf-8")
        return opened(browser, path.as_uri() + at, **options)

    return show


def marked_up_farm(turbines):
    return simulated_farm(turbines).replace(
        name=f"farm{MARKUP}",
        turbines=[f"{number}{MARKUP}" for number in range(turbines)],
        temperatures={f"part{MARKUP}": [f"tag{MARKUP}", "other"]},
    )


def heading(page):
    return page.locator("h1:visible")


def hover(page, title, across, down):
    plot = page.locator(f'.plot[aria-label="{title}"]:visible').first
    plot.scroll_into_view_if_needed()
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = plot.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    page.locator("#tip").wait_for()
    return page.locator("#tip").inner_text()


@pytest.mark.parametrize("turbines", [4, MOST_PLAIN_TURBINES + 6], ids=["plain", "packed"])
def test_from_an_alarm_to_its_turbine_and_back(show, turbines):
    farm = simulated_farm(turbines)
    with show(run_of(farm, [alarm(farm, "T03", "gearbox", signals=("gearbox_oil_temp",))])) as page:
        assert page.locator(".lead:visible").inner_text() == f"1 of {turbines} turbines needs attention: T03."
        assert page.locator(".grid tbody th").first.inner_text() == "T03"
        page.locator(".alarm a").first.click()
        heading(page).get_by_text("T03").wait_for()
        assert heading(page).count() == 1
        assert page.locator(".alarm:visible rect.band").count() == 1
        page.get_by_role("link", name="Condition indices").click()
        assert heading(page).inner_text().startswith("T03")
        page.reload()
        page.wait_for_function("() => scrollY > 300")
        page.locator("[rel=next]:visible").click()
        heading(page).get_by_text("T04").wait_for()
        assert page.evaluate("scrollY") == 0
        page.go_back()
        page.get_by_role("link", name="Overview").click()
        assert heading(page).all_inner_texts() == ["demo: condition report"]
        page.get_by_role("link", name="All pages").click()
        heading(page).nth(turbines).wait_for()


def test_a_small_report_needs_no_script(show, farm):
    with show(run_of(farm), java_script_enabled=False) as page:
        page.get_by_role("link", name="T02").click()
        assert heading(page).inner_text().startswith("T02")


@pytest.mark.parametrize(
    ("title", "down", "told"),
    [
        ("Gearbox: gearbox_oil_temp", 0.5, "12 Jan 2024\nExpected: 50 °C\nMeasured: 56.5 °C"),
        ("θ over 7 days", 2.5 / 6, "generator_winding_temp\n12 Jan 2024\n30"),
    ],
)
def test_the_pointer_reads_the_published_values(show, farm, title, down, told):
    with show(run_of(farm), at="#farm-1-turbine-2") as page:
        assert hover(page, title, 11.3 / DAYS, down).strip() == told


@pytest.mark.parametrize("turbines", [3, MOST_PLAIN_TURBINES + 1], ids=["plain", "packed"])
def test_names_stay_text_in_the_report(show, turbines):
    farm = marked_up_farm(turbines)
    tag, (part,) = farm.temperature_tags[0], farm.components
    told = {"summary": MARKUP, "signals": (tag,), "evidence": {MARKUP: MARKUP}}
    cleared = alarm(farm, farm.turbines[1], part, **told).change("cleared", day(30), "", {"remark": MARKUP})
    run = run_of(
        farm,
        [alarm(farm, farm.turbines[0], part, **told)],
        daily(farm, MARKUP, [MARKUP], lambda at, *_: at),
        [cleared],
        off={"peer_factors": MARKUP},
        notes={"sensors": MARKUP},
    )
    with show(run, at="#everything") as page:
        heading(page).nth(turbines).wait_for()
        assert page.title().startswith(farm.name)
        assert heading(page).nth(1).inner_text().startswith(farm.turbines[0])
        assert hover(page, "θ over 7 days", 0.5, 0.2).startswith(tag)
        assert page.locator("u").count() == 0
        assert page.locator("script").count() == 1


def test_nothing_runs_off_a_phone(show, farm):
    run = run_of(farm, [alarm(farm, "T03", "gearbox", signals=("gearbox_oil_temp",))])
    with show(run, at="#everything", viewport={"width": 360, "height": 700}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".grid").bounding_box()["width"] < 360


def test_the_status_page_leads_to_a_turbine_whatever_its_name(browser):
    farm = marked_up_farm(3)

    def page_for(query):
        if query.get("farm") == [farm.name]:
            return turbine_page(FarmMonitor(farm, None), query["turbine"][0])
        return fleet_page([status(farm, [alarm(farm, farm.turbines[2], farm.components[0])])])

    with served(page_for) as address, opened(browser, address) as page:
        page.locator(".grid a").first.click()
        page.wait_for_url("**/behind/proxy/turbine?*")
        assert heading(page).inner_text().startswith(farm.turbines[2])
        assert page.locator("u").count() == 0
        page.get_by_role("link", name="Fleet").click()
        page.wait_for_url("**/behind/proxy/")
        assert heading(page).inner_text() == farm.name
        assert page.locator("u").count() == 0


def test_the_status_page_refreshes_in_place_and_says_when_it_cannot(browser, farm):
    def fleet(*alarms):
        return fleet_page([status(farm, alarms)], True).replace('data-refresh="10"', 'data-refresh="0.3"')

    answers = [fleet()]
    with served(lambda _: answers[-1]) as address, opened(browser, address) as page:
        page.get_by_text("Detectors:").click()
        answers.append("The proxy has no service behind it.")
        page.get_by_text("The service does not answer").wait_for()
        answers.append(fleet(alarm(farm, "T02", "gearbox")))
        page.get_by_text("gearbox is hot").wait_for()
        assert page.locator("#lost").is_hidden()
        assert page.get_by_text("Running:").is_visible()


def test_a_page_follows_its_failed_farm_to_the_fleet_page(browser, farm):
    def page_for(query):
        if query:
            return turbine_page(FarmMonitor(farm, None), "T01").replace('refresh="60"', 'refresh="0.3"')
        return fleet_page([], failed=[Failure(farm.name, "a damaged bundle", (), 0, False)])

    with served(page_for) as address, opened(browser, f"{address}turbine?turbine=T01") as page:
        page.route("**/turbine?*", lambda route: route.fulfill(status=303, headers={"Location": "./"}))
        page.get_by_text("a damaged bundle").wait_for()
