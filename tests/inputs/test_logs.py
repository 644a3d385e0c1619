"""Logbooks, status logs, prices and costs."""

import json

import pytest

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.time import iso
from rotorwatch.inputs.costs import Costs, read_costs
from rotorwatch.inputs.logbook import EventReader, read_events, read_status_log
from rotorwatch.inputs.prices import read_prices
from tests.inputs.exports import PLAIN, small_farm, write

PARTS = {"gearbox": ["Oil"], "generator_bearing": ["Bearing"]}


def events(folder, files, /, **changes):
    return read_events(write(folder, files), small_farm(temperatures=PARTS, **changes))


def brief(status):
    end = status.end and f"{status.end:%d %H:%M}"
    return status.turbine, f"{status.time:%d %H:%M}", end, status.status, status.code, status.message


def test_a_logbook(tmp_path, capsys):
    found = events(
        tmp_path,
        "Date;WTG;Component;Status;Remarks\n"
        "14.03.2021;t1;GENERATOR BEARINGS;closed;Replaced; both\n"
        "13.03.2021;T02;Getriebe;closed;Öl\n"
        "15.03.2021;T09;Gearbox;open;\n"
        "16.03.2021;T02;Yaw drive;open;\n"
        "17.03.2021;T02;;open;Service\n".encode("cp1252"),
    )
    assert [(e.type, e.turbine, e.time.day, e.component, e.remark) for e in found] == [
        ("maintenance", "T02", 13, "gearbox", "Öl"),
        ("maintenance", "T01", 14, "generator_bearing", "Replaced; both"),
        ("maintenance", "T02", 16, "yaw_drive", ""),
        ("maintenance", "T02", 17, None, "Service"),
    ]
    assert "not in the configuration, skipped: 1" in capsys.readouterr().err


STOP = "T01", "13 10:00", "13 11:30"
LOGS = {
    "start and end": (
        "# Turbine: T01\nTimestamp start,Timestamp end,Duration,Status,Code,Message\n"
        "2021-03-13 10:00:00,2021-03-13 11:30:00,01:30:00,Stop,7,Icing\n2021-03-13 12:00:00,-,-,Info,0,OK\n",
        [(*STOP, "Stop", "7", "Icing"), ("T01", "13 12:00", None, "Info", "0", "OK")],
    ),
    "reset times": (
        "TimeDetected;TimeReset;UnitTitle;Remark\n"
        + "2021-03-13T10:00:00+00:00;;T01;Yaw\n" * 70
        + "2021-03-13T10:00:00+00:00;2021-03-13 11:30:00;T01;Pause\n",
        [("T01", "13 10:00", None, "", "", "Yaw")] * 70 + [(*STOP, "", "", "Pause")],
    ),
    "durations": (
        "Unit,Start,Duration (min),Alarm code,Alarm text\nT01,13/03/2021 10:00,90,7,Icing\n",
        [(*STOP, "", "7", "Icing")],
    ),
    "dates and times apart": (
        "Turbine,Start date,Start time,End date,End time,Code\nT01,13/03/2021,10:00,13/03/2021,11:30,7\n",
        [(*STOP, "", "7", "")],
    ),
    "an end that is no date yet": (
        "StationNr,TimeOn,TimeOff,Alarmcode\nT01,2021-03-13 10:00,1899-12-30 00:00,7\n",
        [("T01", "13 10:00", None, "", "7", "")],
    ),
    "an end in the year 1": (
        "Turbine,Start,End,Code\nT01,2021-03-13T10:00,0001-01-01T00:00,7\n"
        "T01,2021-03-13T11:00,1.1.0001 0:00,7\n",
        [("T01", "13 10:00", None, "", "7", ""), ("T01", "13 11:00", None, "", "7", "")],
    ),
    "state changes, newest first": (
        "Time,WEC,Main Status,Sub Status,Status Text\n"
        "13/03/2021 11:30,T01,0,0,Running\n"
        "13/03/2021 11:30,T01,0,1,Starting\n13/03/2021 10:00,T01,9,3,Heating\n",
        [
            ("T01", "13 10:00", None, "", "9:3", "Heating"),
            ("T01", "13 11:30", None, "", "0:1", "Starting"),
            ("T01", "13 11:30", None, "", "0:0", "Running"),
        ],
    ),
    "comings and goings": (
        "Time,Turbine,Code,State\n2021-03-13 10:00,T01,7,On\n2021-03-13 11:30,T01,7,Off\n",
        [(*STOP, "", "7", "")],
    ),
    "Chinese": (
        "风机编号,开始时间,结束时间,故障代码,故障描述\nT01,2021/3/13 10:00,2021/3/13 11:30,7,结冰\n".encode(
            "gb18030"
        ),
        [(*STOP, "", "7", "结冰")],
    ),
}


@pytest.mark.parametrize("log", LOGS)
def test_status_logs_with_and_without_a_configuration(tmp_path, log):
    content, expected = LOGS[log]
    assert list(map(brief, events(tmp_path, content))) == expected
    assert list(map(brief, read_status_log([tmp_path]))) == expected


def test_overlapping_logs_give_each_event_once_with_its_end(tmp_path):
    start = "Start,End,Code\n2021-03-13 10:00,"
    write(tmp_path, {"WTG07_a.csv": start + ",7\n", "WTG07_b.csv": start + "2021-03-13 11:30,7\n"})
    assert list(map(brief, read_status_log([tmp_path]))) == [("WTG07", *STOP[1:], "", "7", "")]


def test_a_stop_across_the_hour_that_occurs_twice(tmp_path):
    (stop,) = events(
        tmp_path, "Turbine,Start,End,Code\nT01,2021-10-31 02:50,2021-10-31 02:10,7\n", timezone="CET"
    )
    assert (stop.end - stop.time).total_seconds() == 20 * 60


def test_messages(tmp_path, capsys):
    common = {"farm": "hill", "turbine": "T01", "time": "2021-03-13T10:00:00Z"}
    lines = [
        {**common, "type": "spectrum", "sensor": "a", "axis_max": 100, "amplitudes": [1, 2]},
        {**common, "type": "maintenance", "component": "GearBox"},
        {**common, "type": "spectrum"},
        {**common, "type": "status", "farm": "dale"},
        {**common, "values": {"Power": 1}},
    ]
    spectrum, repair = events(tmp_path, {"a.jsonl": "\n".join(map(json.dumps, lines)) + "\n{oops"})
    assert (spectrum.amplitudes, repair.component) == ((1, 2), "gearbox")
    said = capsys.readouterr().err
    assert all(part in said for part in ("line 3: spectrum.sensor", "other farms", "not valid JSON"))


def test_records_are_not_taken_for_events(tmp_path):
    with pytest.raises(
        UserError, match=r"found no status, code, message, component or remark .* log_columns.message"
    ):
        events(tmp_path, PLAIN)


@pytest.mark.parametrize(
    "content",
    [
        "time,price\n2031-03-13T01:00Z,-5\n2031-03-13T00:00Z,41.5\n",
        "Datum;von;bis;Preis [ct/kWh]\n13.03.2031;01:00;02:00;4,15\n13.03.2031;02:00;03:00;-0,5\n",
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"\n'
        '"13.03.2031 01:00 - 13.03.2031 02:00","41.50","EUR"\n'
        '"13.03.2031 02:00 - 13.03.2031 03:00","-5","EUR"\n',
    ],
    ids=["plain", "cents", "periods"],
)
def test_prices(tmp_path, content):
    times, prices = read_prices(*write(tmp_path, content), "Europe/Berlin")
    assert list(map(iso, times.tolist())) == ["2031-03-13T00:00:00Z", "2031-03-13T01:00:00Z"]
    assert prices.tolist() == pytest.approx([41.5, -5])


@pytest.mark.parametrize(
    ("content", "said"),
    [("time,DK1,DK2\n2021-03-13,40,41\n", "any of DK1, DK2"), ("time,price\n2021-03-13,0.04\n", "per kWh")],
)
def test_doubtful_prices_are_refused(tmp_path, content, said):
    with pytest.raises(UserError, match=said):
        read_prices(*write(tmp_path, content))


def test_costs(tmp_path):
    header = "Inspection cost;Component;Repair;Replacement (€)\n"
    costs = read_costs(*write(tmp_path, header + "500;Generator Bearing;12.500;€ 30.000\n;Total;;\n"))
    assert costs == {"generator_bearing": Costs(30000, 12500, 500)}
    with pytest.raises(UserError, match="line 2: needs a component and three costs"):
        read_costs(*write(tmp_path, header + "500;Gearbox;;1\n"))


def test_a_remark_that_suggests_no_repair_is_noted_and_still_counts(tmp_path, capsys):
    remarks = ["Replacement planned", "NOT replaced", "Tausch geplant", "Replaced", "Unplanned repair"]
    rows = "".join(f"2021-03-1{at},T01,Gearbox,{remark}\n" for at, remark in enumerate(remarks))
    reader = EventReader(small_farm(temperatures=PARTS))
    found = reader.read(write(tmp_path, f"Date,Turbine,Component,Remarks\n{rows}"))
    assert [event.remark for event in found] == remarks
    assert ["a guess" in row.read_as for row in reader.readings[0].rows] == [True] * 3 + [False] * 2
    assert "work not done (a guess): 3" in capsys.readouterr().err


def test_an_ended_alarm_with_the_status_ok_is_noted(tmp_path, capsys):
    rows = "".join(
        f"T01,2021-03-13 1{at}:00,2021-03-13 1{at}:30,OK,{message}\n"
        for at, message in enumerate(["Turbine in operation", "Pitch fault", "OK", "", "Oil pressure low"])
    )
    assert len(events(tmp_path, f"Turbine,Start,End,Status,Message\n{rows}")) == 5
    (note,) = (line for line in capsys.readouterr().err.splitlines() if "status OK" in line)
    assert "otherwise: 2;" in note
    assert note.endswith("'Pitch fault'")
