from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from rotorwatch.domain.errors import UserError
from rotorwatch.inputs.tables import sources
from tests.inputs.exports import HEADER, PLAIN, ROWS, START, assert_is_the_farm, read, text

PARIS = ZoneInfo("Europe/Paris")


def shifted(hours, form):
    return lambda time: time.astimezone(timezone(timedelta(hours=hours))).strftime(form)


STAMPS = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%Y.%m.%d_%H.%M.%S", "%Y-%m-%d %H:%M:%S.000", "%Y-%m-%d-%H-%M"),
    *("%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d %H:%M", "%Y-%m-%d %H:%M:%S UTC"),
    *("%d/%m/%Y %H:%M", "%d-%m-%y %H:%M", "%d %m %Y %H:%M", "%H:%M %d.%m.%Y"),
    *("%-m/%-d/%Y %-I:%M:%S %p", "%m/%d/%y %H:%M", "%b %d, %Y %I:%M %p", "%a, %d %B %Y %H:%M:%S GMT"),
    *("%d%b%Y:%H:%M:%S", "%d. März %Y %H:%M", "%d/%m/%Y %Hh%M"),
    shifted(5.5, "%Y-%m-%dT%H:%M:%S%z"),
    shifted(-5, "%Y-%m-%d %H:%M:%S.0000000 -05:00"),
    shifted(-5, "%Y-%m-%d %H:%M-05"),
    shifted(1, "%d.%m.%Y %H:%M CET"),
    shifted(8, "%Y-%m-%d %H:%M GMT+8"),
    *(lambda time, scale=scale: str(int(time.timestamp()) * scale) for scale in (1, 1000, 10**9)),
    lambda time: f"{time.timestamp() / 86400 + 25569:.5f}",
    lambda time: (time - timedelta(seconds=time.minute // 10 - 2)).isoformat(),
    lambda time: f"{time:%d/%m/%Y %H:%M}".replace("13/03/2021 00:00", "12/03/2021 24:00"),
]  # fmt: skip


@pytest.mark.parametrize("stamp", STAMPS)
def test_ways_of_writing_a_time(tmp_path, stamp):
    assert_is_the_farm(read(tmp_path, text([HEADER, *ROWS], ";", stamp)))


@pytest.mark.parametrize(
    "clock", ["%H%M", "%I:%M %p", lambda time: f"{(time.hour + time.minute / 60) / 24:.6f}"]
)
def test_ways_of_writing_a_time_of_day(tmp_path, clock):
    rows = [["Date", *HEADER], *([f"{row[0]:%d/%m/%Y}", *row] for row in ROWS)]
    assert_is_the_farm(read(tmp_path, text(rows, stamp=clock), columns={"time": "Date"}))


@pytest.mark.parametrize(
    "files",
    ["Time zone: UTC\n" + PLAIN, PLAIN.replace("Time", "Time (UTC)"), PLAIN.replace("Time", "TimestampUTC")],
    ids=["title", "brackets", "suffix"],
)
def test_a_zone_that_the_file_declares_beats_the_setting(tmp_path, files):
    assert_is_the_farm(read(tmp_path, files, timezone="Asia/Tokyo"))


@pytest.mark.parametrize("cell", ["0002-11-30 00:00:00", "2021-03-13T12:00:00+15:00"])
def test_an_empty_date_or_an_offset_of_no_zone_is_no_time(tmp_path, cell, capsys):
    files = text([HEADER, *ROWS, [cell, *ROWS[0][1:]]], stamp="%Y-%m-%dT%H:%M:%SZ")
    assert_is_the_farm(read(tmp_path, files))
    assert "no readable time" in capsys.readouterr().err


def test_an_open_order_of_day_and_month_stops_and_names_the_setting(tmp_path):
    files = text([HEADER, *ROWS[:8]], stamp="%d/%m/%Y %H:%M")
    with pytest.raises(UserError, match=r"line 2: '12/03/2021 23:20' could be .* files\.date_order"):
        read(tmp_path, files)
    december = datetime(2021, 12, 3, 23, 20, tzinfo=UTC)
    for order, first in (("day_first", START), ("month_first", december)):
        assert read(tmp_path, files, files={"date_order": order}).time[0] == first.timestamp()


def test_the_end_of_the_file_or_a_like_file_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 100)
    stamp = "%m/%d/%Y %H:%M"
    assert_is_the_farm(read(tmp_path / "one", text([HEADER, *ROWS], stamp=stamp)))
    days = {"a.csv": text([HEADER, *ROWS[:8]], stamp=stamp), "b.csv": text([HEADER, *ROWS[8:]], stamp=stamp)}
    assert_is_the_farm(read(tmp_path / "two", days))


def test_a_short_year_that_may_come_first_needs_the_setting(tmp_path):
    files = text([HEADER, *ROWS], stamp="%y-%m-%d %H:%M")
    with pytest.raises(UserError, match="could be day_first or year_first"):
        read(tmp_path, files)
    assert_is_the_farm(read(tmp_path, files, files={"date_order": "year_first"}))


def test_a_date_that_contradicts_the_setting_stops(tmp_path):
    with pytest.raises(UserError, match="'13/03/2021 00:00' cannot be month_first"):
        read(tmp_path, text([HEADER, *ROWS], stamp="%d/%m/%Y %H:%M"), files={"date_order": "month_first"})


def night(day):
    """Four hours about a change of the clocks, in which power counts the slots."""
    times = [datetime(*day, 23, tzinfo=UTC) + timedelta(minutes=10 * slot) for slot in range(24)]
    return [
        [t.astimezone(PARIS), name, 100.0 + slot, 5.0, 50.0]
        for slot, t in enumerate(times)
        for name in ("T01", "T02")
    ]


ORDERS = {
    "as it happened": lambda rows: rows,
    "newest first": lambda rows: rows[::-1],
    "by turbine": lambda rows: sorted(rows, key=lambda row: row[1]),
    "by local time": lambda rows: sorted(rows, key=lambda row: row[0].replace(tzinfo=None)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("day", [(2021, 3, 27), (2021, 10, 30)])
def test_local_time_through_a_change_of_the_clocks(tmp_path, monkeypatch, day, order):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 500)
    rows = night(day)
    records = read(tmp_path, text([HEADER, *ORDERS[order](rows)]), timezone="Europe/Paris")
    assert records.time.tolist() == [row[0].timestamp() for row in rows]
    assert records.values[:, 0].tolist() == [row[2] for row in rows]


def test_rows_in_the_skipped_hour_point_to_the_zone(tmp_path, capsys):
    rows = [[row[0].astimezone(timezone(timedelta(hours=1))), *row[1:]] for row in night((2021, 3, 27))]
    assert len(read(tmp_path, text([HEADER, *rows]), timezone="Europe/Paris")) == 36
    assert "ignores daylight saving" in capsys.readouterr().err


def test_stamps_at_the_end_of_the_period(tmp_path):
    rows = [[row[0] + timedelta(minutes=10), *row[1:]] for row in ROWS]
    assert_is_the_farm(read(tmp_path, text([HEADER, *rows]), files={"stamps": "end"}))


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_faster_data_is_averaged_without_its_bad_samples(tmp_path, monkeypatch, stamps):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 256)
    rows = [
        [
            START + timedelta(minutes=at + (stamps == "end")),
            "T01",
            -9999 if at == 9 else at,
            (350, 20)[at % 2],
            (4, 12)[at % 2],
            3,
        ]
        for at in range(20)
    ]
    signals = {"power": "P", "wind_direction": "D", "wind_speed": "W", "wind_speed_deviation": "S"}
    header = ["Time", "Turbine", *signals.values()]
    files = {"a.csv": text([header, *rows[:14]]), "b.csv": text([header, *rows[8:]])}
    records = read(tmp_path, files, signals=signals, temperatures={}, files={"stamps": stamps})
    assert records.time.tolist() == [START.timestamp(), START.timestamp() + 600]
    np.testing.assert_allclose(records.values, [[4, 5, 8, 5], [14.5, 5, 8, 5]])


def test_slower_data_is_said_to_be(tmp_path, capsys):
    read(tmp_path, text([HEADER, *([START + timedelta(hours=at), "T01", 500, 7, 50] for at in range(24))]))
    assert "too far apart to fill every ten minutes" in capsys.readouterr().err
