"""`init` judges by values as well as names, and marks what it leaves unmonitored."""

from datetime import timedelta

import numpy as np
import pytest

from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.files import FileSettings
from rotorwatch.inputs.first_run.guess import guess_configuration
from rotorwatch.inputs.names import without_running_numbers
from rotorwatch.inputs.records import load_records
from rotorwatch.inputs.time_columns import stamps_named
from rotorwatch.inputs.vocabulary import meaning
from tests.inputs.exports import small_farm, text, write
from tests.inputs.test_first_run import COLUMNS, checked, days, guess

ROWS = [list(row) for row in days()]
CHANCE = np.random.default_rng(2)
WARM = (50 + 9 * np.sin(np.arange(len(ROWS)) / 20) + CHANCE.normal(0, 0.3, len(ROWS))).round(1)


def with_columns(folder, columns):
    more = zip(*(np.resize(values, len(ROWS)).tolist() for values in columns.values()), strict=True)
    return write(
        folder, text([[*COLUMNS, *columns], *([*row, *own] for row, own in zip(ROWS, more, strict=True))])
    )


def marked(paths):
    return "\n".join(
        line for line in guess_configuration(paths, FileSettings()).splitlines() if "# CHECK" in line
    )


@pytest.mark.parametrize(
    "style",
    [
        "{turbine}_{tag} Avg. ({n})",
        "{turbine}.{tag} [{n}]",
        "{turbine}_{tag}\uff08{n}\uff09",
        "{tag} {turbine} #{n}",
        "{turbine}_{tag}_{n}",
        "{n:03}_{turbine}_{tag}",
        "({n}) {turbine} {tag}",
        "{turbine}.{tag} ({n}) Avg",
        "{turbine}_{tag} (ID 47{n})",
        "{turbine}_{tag}_ch{n}",
        "{tag} #{n} ({turbine})",
    ],
)
def test_running_numbers_are_no_part_of_a_tag(tmp_path, style):
    pairs = [(tag, turbine) for tag in COLUMNS[1:] for turbine in ("WTG01", "WTG02", "WTG03")]
    header = [style.format(tag=tag, turbine=turbine, n=n) for n, (tag, turbine) in enumerate(pairs, 1)]
    rows = [[time, *(value + at for value in values for at in range(3))] for time, *values in ROWS]
    farm, _ = guess(paths := write(tmp_path, text([["Time", *header], *rows])))
    assert (farm.turbines, len(farm.tags)) == (("WTG01", "WTG02", "WTG03"), 4)
    wind, power, air, oil = ROWS[0][1:]
    np.testing.assert_allclose(
        load_records(paths, farm).values[:3], np.add([power, wind, air, oil], [[0], [1], [2]])
    )


def test_a_temperature_that_is_known_by_its_values_keeps_its_declared_unit(tmp_path):
    paths = with_columns(tmp_path, {"Generator max (°F)": (WARM * 1.8 + 32).round(1)})
    assert '{tag: "Generator max (°F)", unit: degF}' in marked(paths)


def test_a_running_number_hides_no_unit_and_merges_no_sensors():
    headers = ["T1 Power (MW) (1)", "T1 Bearing (2) (°C)", "T1 Bearing (3) (°C)", "T1 Wind (4)"]
    plain = ["T1 Power (MW)", "T1 Bearing 1 (°C)", "T1 Bearing 2 (°C)", "T1 Wind"]
    assert list(without_running_numbers(headers).values()) == plain


@pytest.mark.parametrize(
    "headers",
    [
        ["Power_1", "Power_2", "Wind_1", "Wind_2"],
        ["Temp (1)", "Temp (2)", "Temp (3)"],
        ["AI_101", "TT_102", "P_103"],
    ],
)
def test_the_numbers_of_turbines_and_sensors_stay(headers):
    assert without_running_numbers(headers) == {}


@pytest.mark.parametrize(
    ("tag", "values", "sentinels", "doubted"),
    [
        ("GenRpm", [999, 1000, 1001, 1500], (), False),
        ("Air pressure", [997, 998, 999, 999, 999, 1003], (), False),
        ("Reactive power", [-99, -100, -98, -20], (), False),
        ("GenRpm", np.where(np.arange(288) % 5, np.linspace(0, 1600, 288).round(1), 999), (999,), True),
        ("Generator temp", np.where(np.arange(288) % 5, WARM, 999), (999,), False),
        ("GenRpm", [*[999] * 30, 998, 1000, 1499, 1500, 1501, 1502, 0], (), False),
        ("GenRpm", [999, 999, 1500, 0], (), False),
        ("Curtailed", [0, 0, 1, 999], (999,), True),
        ("Generator temp", np.where(np.arange(288) % 5, WARM, 127), (127,), True),
        ("Generator temp", np.where(np.arange(288) % 5, WARM, 3276.7), (3276.7,), False),
        (
            "Generator temp",
            np.where(np.arange(288) < 250, WARM, np.arange(288) * 4 - 940).clip(0, 150),
            (),
            False,
        ),
        ("Pitch angle", np.where(np.arange(288) % 5, WARM / 5, 90), (), False),
    ],
)
def test_a_sentinel_must_stand_out_from_its_neighbours(tmp_path, tag, values, sentinels, doubted):
    farm, _ = guess(paths := with_columns(tmp_path, {tag: values}))
    assert (farm.channels[farm.tags.index(tag)][0].sentinels, tag in marked(paths)) == (sentinels, doubted)


@pytest.mark.parametrize(
    ("power", "rated", "sentinels"),
    [
        (np.where(np.arange(288) % 9, np.linspace(0, 3000, 288).clip(0, 2000), 8888), 2000, (8888,)),
        (np.linspace(0, 1500, 288).round().clip(0, 999), 1000, ()),
    ],
)
def test_the_rating_is_no_placeholder_and_no_placeholder_the_rating(tmp_path, power, rated, sentinels):
    rows = ([row[0], value] for row, value in zip(ROWS, power.tolist(), strict=True))
    farm, _ = guess(write(tmp_path, text([["Time", "Power"], *rows])))
    assert (farm.rated_power_kw, farm.signals["power"].sentinels) == (rated, sentinels)


def test_one_windy_hour_leaves_the_rating_in_doubt(tmp_path):
    power = [*np.linspace(0, 1500, 1200).round(1).tolist(), *[1495] * 15]
    rows = ([ROWS[0][0] + timedelta(minutes=10 * at), value] for at, value in enumerate(power))
    assert "rated_power_kw" in marked(write(tmp_path, text([["Time", "Power"], *rows])))


def test_no_likely_temperature_goes_unmarked(tmp_path):
    misleading = ["Generator_wind_U", "MainBearingTempMax", "Gear bearing pos A", "Generator_term_L1"]
    columns = dict.fromkeys([*misleading, "HighSpeedShaftBrg"], WARM) | {
        "Gear_brg_2": np.where(np.arange(288) % 2, WARM, 999),
        "Stator temp": [f"{value} °C" for value in WARM],
        "Trafo temp": ["Offline"] * 280 + [50] * 8,
    }
    doubts = marked(with_columns(tmp_path, columns))
    assert [tag for tag in columns if tag not in doubts] == []


@pytest.mark.parametrize(
    ("tag", "component"),
    [
        ("High speed shaft bearing temp", "gearbox"),
        ("Low speed shaft bearing temp", "main_bearing"),
        ("Temperatura łożyska generatora", "generator_bearing"),
        ("Jeneratör Yatak S\u0131cakl\u0131ğ\u0131", "generator_bearing"),
    ],
)
def test_a_bearing_goes_to_its_component(tag, component):
    assert meaning(tag) == (component, False, 0)


@pytest.mark.parametrize(
    ("column", "edge"),
    [
        ("Time (converted to UTC)", None),
        ("time_rounded_to_10min", None),
        ("End time from SCADA", "end"),
        ("Time to (UTC)", "end"),
        ("TimeToUtc", None),
        ("To time", "end"),
        ("Fecha hasta", "end"),
    ],
)
def test_a_preposition_names_no_edge_of_the_period(column, edge):
    assert stamps_named(column) == edge


def test_temperatures_are_found_by_their_values(tmp_path):
    placed = {"GenBrg_DE": WARM, "Gear_oil_thm": WARM + 273.15}
    opaque = {"AI_0417": WARM, "TT-12": WARM.round(), "X9": WARM - 48, "Kühlwasser": WARM * 1.8 + 32}
    unplaced = {"Zone 7 temp": WARM, "Air cooler temp": WARM}
    others = {
        "AI_0418": 395 + WARM / 10,
        "AI_0419": 50 + WARM / 1000,
        "AI_0420": np.arange(288) / 9 + 30,
        "AI_0421": [row[2] / 30 for row in ROWS],
        "AI_0422": [0, 0, 0, 88, 1.5, 90, 45],
        "Rotor current": WARM,
        "Level (bar)": WARM,
        "Gearbox temp max": WARM,
        "Hub temp": WARM,
    }
    farm, _ = guess(paths := with_columns(tmp_path, placed | opaque | unplaced | others))
    assert {"GenBrg_DE": "generator_bearing", "Gear_oil_thm": "gearbox"}.items() <= farm.kinds.items()
    assert (len(farm.tags), farm.temperatures["gearbox"][1].unit) == (6, "K")
    doubts = marked(paths)
    assert [tag for tag in placed | opaque | unplaced | others if tag in doubts] == [
        *placed,
        *opaque,
        *unplaced,
    ]


def test_an_unreadable_stray_column_does_not_stop_the_guess(tmp_path):
    paths = write(tmp_path, text([[*COLUMNS, "X1", "X1"], *([*row, 50, 51] for row in ROWS)]))
    assert len(guess(paths)[0].tags) == 4


def test_a_turbine_that_lacks_a_tag_or_all_known_tags_is_marked(tmp_path):
    files = {
        "T01.csv": text([COLUMNS, *ROWS]),
        "T02.csv": text([[*COLUMNS[:2], "P_act", *COLUMNS[3:]], *([*row[:4], ""] for row in ROWS)]),
        "T03.csv": text([["Time", "q1", "q2", "q3", "q4"], *ROWS]),
    }
    power, oil = (
        line for line in marked(write(tmp_path, files)).splitlines() if "no readings of T02" in line
    )
    assert ("power: Power" in power, "Gearbox temp" in oil) == (True, True)
    assert "T03.csv  # CHECK: no tag there has a known name" in marked([tmp_path])


def test_a_second_column_of_times_is_named(tmp_path):
    rows = [[row[0] + timedelta(minutes=10), *row] for row in ROWS]
    paths = write(tmp_path, text([["Period end", "Period start", *COLUMNS[1:]], *rows]))
    assert "the time is taken from Period start, not from Period end" in marked(paths)
    farm = guess(paths)[0].replace(columns={}, files={"stamps": "end"})
    assert load_records(paths, farm).time[0] == ROWS[0][0].timestamp()


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        (["Day", "Tmstamp"], [1, "00:10"], "'Day' is a day number and 'Tmstamp' is only a time of day"),
        (["DOY", "hhmm"], [213, "0930"], "'DOY' is a day number and 'hhmm' is only a time of day"),
        (["Uhrzeit"], ["09:30:00"], "'Uhrzeit' is only a time of day"),
        (["time_step"], [17], "'time_step' is a plain number"),
    ],
)
def test_part_of_a_time_is_named_for_what_it_is(tmp_path, header, cells, message):
    paths = write(tmp_path, text([[*header, "Turbine", "Power"], *[[*cells, "T01", 500.5]] * 3]))
    for attempt in (lambda: guess(paths), lambda: load_records(paths, small_farm())):
        with pytest.raises(UserError, match=f"{message}, but a date is needed"):
            attempt()


@pytest.mark.parametrize(
    ("role", "unit", "values", "mean"),
    [
        ("wind_direction", "deg", [350, 10], 0),
        ("nacelle_direction", "rad", np.radians([340, 0, -20, 360]), 350),
        ("yaw_error", "deg", [352, 2], -3),
        ("wind_direction", "deg", [90, 270], np.nan),
    ],
)
def test_check_averages_directions_on_the_circle(tmp_path, role, unit, values, mean):
    farm = small_farm(turbines=["T01"], signals={role: {"tag": "D", "unit": unit}}, temperatures={})
    (signal,) = checked(with_columns(tmp_path, {"D": values}), farm).signals
    assert signal.mean == pytest.approx(mean, abs=0.01, nan_ok=True)
