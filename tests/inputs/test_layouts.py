"""However the small farm is written, it reads back the same, and `init` finds its way through it."""

import gzip

import polars as pl
import pytest
import yaml

from rotorwatch.domain.config import Config
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.settings.files import FileSettings
from rotorwatch.inputs import external_sort
from rotorwatch.inputs.first_run.guess import guess_configuration
from rotorwatch.inputs.records import load_records
from rotorwatch.inputs.tables import sources
from tests.inputs.exports import (
    HEADER,
    PLAIN,
    ROWS,
    TAGS,
    TIMES,
    assert_is_the_farm,
    own,
    read,
    small_farm,
    text,
    write,
)
from tests.inputs.layouts import LAYOUTS, parquet, workbook, zipped


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_the_same(tmp_path, layout):
    assert_is_the_farm(read(tmp_path, LAYOUTS[layout]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_guessed_configuration_reads_every_layout(tmp_path, layout):
    paths = write(tmp_path, LAYOUTS[layout])
    farm = Config.model_validate(yaml.safe_load(guess_configuration(paths, FileSettings()))).farm(None)
    records = load_records(paths, farm)
    assert len(farm.turbines) == 2
    assert records.time.tolist() == [row[0].timestamp() for row in ROWS]
    assert records.values[:, :2].tolist() == [row[2:4] for row in ROWS]


@pytest.mark.parametrize("layout", ["German", "tabs in UTF-16", "mark and Windows line ends", "tall", "wide"])
def test_small_blocks_and_sorting_on_disk_change_nothing(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 101)
    monkeypatch.setattr(external_sort, "MEMORY_BYTES", 100)
    monkeypatch.setattr(external_sort, "WINDOW_CELLS", 10)
    assert_is_the_farm(read(tmp_path, LAYOUTS[layout]))


def test_a_pattern_and_a_period(tmp_path):
    write(tmp_path, {"a/one.csv": PLAIN, "a/other.txt": PLAIN.replace("1234.5", "1")})
    period = int(TIMES[0].timestamp()), int(TIMES[2].timestamp())
    assert load_records([tmp_path / "*" / "*.csv"], small_farm(), *period).values.tolist() == [
        r[2:] for r in ROWS[:4]
    ]


def test_the_first_file_wins_and_the_contradiction_is_said(tmp_path, capsys):
    assert_is_the_farm(read(tmp_path, {"a.csv": PLAIN, "b.csv": PLAIN.replace("1234.5", "1")}))
    said = capsys.readouterr().err
    assert "contradict an earlier one of the same turbine and time, left out: 1;" in said
    assert "repeat an earlier one, left out: 15;" in said


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (
            "2021-03-14 00:00:00,T09,1,2,3\n",
            "not in the configuration, skipped: 1; the first: .*line 18: 'T09'",
        ),
        ("soon,T01,1,2,3\n", "no readable time, skipped: 1; the first: .*line 18: 'soon'"),
        ("2121-03-14 00:00:00,T01,1,2,3\n", "beyond tomorrow, skipped: 1"),
        ("1970-01-01 00:00:00,T01,1,2,3\n", "no readable time"),
        ("2021-03-14 00:00:00,T01,1,5,2,3\n", "more cells than the header, skipped: 1; .*line 18"),
        ("2021-03-14 00:00:00,T01,12", "cut short, skipped: 1"),
    ],
)
def test_a_bad_row_is_skipped_aloud(tmp_path, capsys, row, said):
    assert_is_the_farm(read(tmp_path, PLAIN + row))
    assert pl.Series([capsys.readouterr().err]).str.contains(said).all()


def test_a_stray_quote_costs_no_rows(tmp_path):
    notes = ['"5 inch', "ok", '"two\nlines, one cell"', *["x"] * 13]
    assert_is_the_farm(
        read(tmp_path, text([[*HEADER, "Note"], *([*r, n] for r, n in zip(ROWS, notes, strict=True))]))
    )


def test_turbines_whose_names_look_like_comments_or_numbers(tmp_path):
    rows = text([row[1], row[0], *row[2:]] for row in [HEADER, *ROWS])
    assert_is_the_farm(read(tmp_path, rows.replace("T0", "#"), turbines=["#1", "#2"]))
    assert_is_the_farm(
        read(tmp_path, rows.replace("T01", "1.0").replace("T02", "2.0"), turbines=["01", "02"])
    )


def test_the_only_turbine_does_not_take_the_files_of_another(tmp_path, capsys):
    records = read(tmp_path, LAYOUTS["turbine in the file name"], turbines=["T02"])
    assert records.values.tolist() == [row[1:] for row in own("T02")]
    assert "seems to be about 'T01'" in capsys.readouterr().err


def test_the_columns_of_another_turbine_are_said_to_be_skipped(tmp_path, capsys):
    assert len(read(tmp_path, LAYOUTS["wide"], turbines=["T02"])) == 8
    assert "not in the configuration, skipped: 3" in capsys.readouterr().err


def test_readings_marked_bad_are_left_out(tmp_path):
    rows = [
        ["Time", "Tag", "Value", "Quality"],
        [TIMES[0], "T01.Power", 5.0, "Bad"],
        [TIMES[0], "T01.Wind", 6.0, "Good"],
    ]
    assert str(read(tmp_path, text(rows)).values.tolist()) == "[[nan, 6.0, nan]]"


def test_a_missing_tag_is_said_with_the_nearest_column(tmp_path, capsys):
    read(tmp_path, PLAIN.replace("Oil", "Oils"))
    assert (
        "no file has the tag 'Oil', so it is missing throughout; did you mean 'Oils'?"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ("", "it is empty"),
        (text([HEADER]), "no rows"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(32)) * 9, "not text"),
        (gzip.compress(PLAIN.encode())[:-30], "damaged or cut short"),
        (gzip.compress(b"")[:10] + b"\xff" * 40, "damaged or cut short"),
        (parquet(None)[:-30], "damaged or cut short"),
        (workbook({"a": ROWS})[:-30], "damaged or cut short"),
        (text([["Time", *TAGS], *own("T01")]), "put the turbine in the file's name"),
        (text(row[1:] for row in [HEADER, *ROWS]), "columns.time"),
        (text([["Time", "Turbine", "Power", "Power", "Oil"], *ROWS]), "could both be the tag 'Power'"),
        (PLAIN + text([["Time", "Turbine", "Oil", "Wind", "Power"], *ROWS]), "line 18: another table starts"),
        ("".join(LAYOUTS["turbine in the title"].values()), "another table starts"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "file",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, files, said):
    with pytest.raises(UserError, match=said):
        read(tmp_path, files)


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda content: zipped({"a.csv": content[:6000], "b.csv": content[:6000]})]
)
def test_an_archive_that_expands_too_far_is_refused(tmp_path, pack):
    with pytest.raises(UserError, match=r"files\.max_archive_gb"):
        read(tmp_path, {"a.gz": pack(PLAIN.encode() * 100)}, files={"max_archive_gb": 1e-5})


def test_an_archive_of_nothing_but_repeats_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_HARMLESS_BYTES", 1000)
    with pytest.raises(UserError, match="200 times its size"):
        read(tmp_path, {"a.gz": gzip.compress(PLAIN.encode() + b"\n" * 10**6)})


def test_a_point_among_decimal_commas_in_a_workbook_groups_thousands(tmp_path):
    rows = [HEADER, [TIMES[0], "T01", "1.626", "9,5", "50"]]
    assert read(tmp_path, {"a.xlsx": workbook({"a": rows})}).values.tolist() == [[1626, 9.5, 50]]
