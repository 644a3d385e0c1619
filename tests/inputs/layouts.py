"""The small farm in every layout."""

import gzip
import io
import json
import zipfile

import polars as pl
import xlsxwriter

from tests.inputs.exports import (
    HEADER,
    PLAIN,
    ROWS,
    TAGS,
    TURBINES,
    own,
    text,
)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, corner=0):
    buffer = io.BytesIO()
    options = {"remove_timezone": True, "default_date_format": "dd.mm.yyyy hh:mm", "in_memory": True}
    with xlsxwriter.Workbook(buffer, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at + corner, corner, row)
    return buffer.getvalue()


def parquet(zone):
    frame = pl.DataFrame(ROWS, HEADER, orient="row").with_columns(pl.col("Turbine").cast(pl.Categorical))
    time = pl.col("Time").dt.convert_time_zone(zone) if zone else pl.col("Time").dt.replace_time_zone(None)
    frame.with_columns(time).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def message(row):
    return {
        "farm": "hill",
        "turbine": row[1],
        "time": row[0].isoformat(),
        "values": dict(zip(TAGS, row[2:], strict=True)),
    }


WIDE = [[one[0], *one[1:], *two[1:]] for one, two in zip(*map(own, TURBINES), strict=True)]
TALL = [[row[0], row[1], tag, value] for row in ROWS for tag, value in zip(TAGS, row[2:], strict=True)]
SPLIT = [[row[0].date(), row[0].time(), *row[1:]] for row in ROWS]
TITLE = '# Exported at 2022-01-27 10:33:05. See the site, please.\n#\n# Turbine: {}\n# "NaN" is missing\n# '
LAYOUTS = {
    "plain": PLAIN,
    "tabs in UTF-16": text([HEADER, *ROWS], "\t").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-le"),
    "mark and Windows line ends": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": PLAIN.replace("\n", "\r").rstrip(),
    "German": text(
        [["Zeit", "Anlage", "Power [kW]", "Wind", "Oil [°C]"], *ROWS], ";", "%d.%m.%Y %H:%M", german
    ).encode("cp1252"),
    "Chinese": text([["时间", "风机编号", *TAGS], *ROWS], stamp="%Y年%m月%d日 %H时%M分").encode("gb18030"),
    "quoted thousands": text([HEADER, *ROWS], number=lambda value: f'"{value:,}"'),
    "spaces and case": text([[" TIME", "turbine ", "POWER", " wind ", "oil"], *ROWS], ", "),
    "titles, units, blanks and a total": "sep=;\nReport\nDate;2021-04-01\n\n"
    + text(
        [
            HEADER,
            ["", "", "kW", "m/s", "°C"],
            *ROWS[:3],
            [],
            ["", "", "", "", ""],
            *ROWS[3:],
            ["Total", "", 9, 9, 9],
        ],
        ";",
    ),
    "trailing separators": text([HEADER, *([*row, ""] for row in ROWS)]),
    "repeated header": PLAIN + PLAIN,
    "newest first": text([HEADER, *ROWS[::-1]]),
    "loosely spelt turbines": PLAIN.replace("T0", "t-"),
    "date and time apart": text([["Date", *HEADER], *SPLIT]),
    "time in five columns": text(
        [
            ["Year", "Month", "Day", "Hour", "Minute", *HEADER[1:]],
            *([*row[0].timetuple()[:5], *row[1:]] for row in ROWS),
        ]
    ),
    "gzip": {"a.csv.gz": gzip.compress(PLAIN.encode())},
    "gzip that was appended to": {
        "a.csv.gz": b"".join(gzip.compress(part.encode()) for part in (PLAIN[:99], "", PLAIN[99:]))
    },
    "zip of turbines": {
        "all.zip": zipped(
            {
                "__MACOSX/._a.csv": "\0\1",
                **{
                    f"x/{t}.csv.gz": gzip.compress(text([["Time", *TAGS], *own(t)]).encode())
                    for t in TURBINES
                },
            }
        )
    },
    "turbine in the file name": {
        f"hill_{t}_2021-03-01.txt": text([["Time", *TAGS], *own(t)]) for t in TURBINES
    },
    "turbine in the folder name": {f"{t}/2021-02.csv": text([["Time", *TAGS], *own(t)]) for t in TURBINES},
    "turbine in the title": {
        f"{9 - at}.csv": TITLE.format(t) + text([["Date and time", *TAGS], *own(t)])
        for at, t in enumerate(TURBINES)
    },
    "overlapping files": {
        "a.csv": text([HEADER, *ROWS[5:]]),
        "b.csv": text([HEADER, *ROWS[:9]]),
        "notes.txt": "Hello",
    },
    "complementary files": {
        "grid.csv": text(row[:3] for row in [HEADER, *ROWS]),
        "rest.csv": text([*row[:2], *row[3:]] for row in [HEADER, *ROWS]),
    },
    "wide": text([["Time", *(f"Hill.{t}.{tag}" for t in TURBINES for tag in TAGS)], *WIDE]),
    "wide, turbine last": text([["Time", *(f"{tag} {t}" for t in TURBINES for tag in TAGS)], *WIDE]),
    "wide, two header rows": text([["", "T01", "", "", "T02", "", ""], ["Time", *TAGS, *TAGS], *WIDE]),
    "wide, names above": text([["Time", *["T01"] * 3, *["T02"] * 3], ["", *TAGS, *TAGS], *WIDE]),
    "a file for each signal": {
        f"{tag}.csv": text([["Time", *TURBINES], *([row[0], row[1 + at], row[4 + at]] for row in WIDE)])
        for at, tag in enumerate(TAGS)
    },
    "a file for each tag": {
        f"{t}.{tag}.csv": text([["Time", "Value"], *([row[0], row[1 + at]] for row in own(t))])
        for t in TURBINES
        for at, tag in enumerate(TAGS)
    },
    "tall": text([["Timestamp", "Turbine", "Signal", "Value"], *TALL]),
    "tall, as PI writes it": text(
        [
            ["Tag", "Timestamp", "Value", "Status"],
            *sorted([rf"\\pi\hill.{t}.{tag}", time, value, "Good"] for time, t, tag, value in TALL),
        ],
        stamp="%d-%b-%y %H:%M:%S",
    ),
    "tall, with several statistics": text(
        [["date_time", "wind_turbine_id", "entr_tag_name", "tag_value", "value_type"]]
        + [[*row[:3], value, kind] for row in TALL for value, kind in ((9.0, "max"), (row[3], "average"))]
    ),
    "units of dashes": text([["Time", "Turbine", "Power (kW)", "Wind", "Oil"], ["", "", *"---"], *ROWS]),
    "workbook of German text": {
        "a.xlsx": workbook({"a": [HEADER, *([*row[:2], *map(german, row[2:])] for row in ROWS)]})
    },
    "the farm and the turbine in oddly named columns": text(
        [["Station", "Time", "Source", *TAGS], *(["Hill", *row] for row in ROWS)]
    ),
    "the farm in a column, the turbine in the file name": {
        f"{t}.csv": text([["Plant", "Time", *TAGS], *(["Hill", *row] for row in own(t))]) for t in TURBINES
    },
    "an hour in the file name": {
        f"{t}/2021-03-01T02-00.csv": text([["Time", *TAGS], *own(t)]) for t in TURBINES
    },
    "a title above repeated names": "Made by,me\n" + text([[*HEADER, "x", "x"], *([*r, 1, 2] for r in ROWS)]),
    "tags above their times": text(
        [[name for t in TURBINES for tag in TAGS for name in (f"{t}.{tag}", "")]]
        + [[cell for value in row[1:] for cell in (row[0], value)] for row in WIDE]
    ),
    "tall, with no header": text([f"{t}_{tag}", time, value] for time, t, tag, value in TALL),
    "times beside each column": {
        f"{t}.csv": text(
            [["Time", "Power", "Time", "Wind", "Time", "Oil"]]
            + [[a[0], a[1], b[0], b[2], a[0], a[3]] for a, b in zip(own(t), own(t)[::-1], strict=True)]
        )
        for t in TURBINES
    },
    "workbook": {"a.xlsx": workbook({"Notes": [["About"]], "Data": [["Report"], [], HEADER, *ROWS]}, 1)},
    "workbook, date and time apart": {"a.xlsx": workbook({"Data": [["Date", *HEADER], *SPLIT]})},
    "a sheet for each turbine": {
        "a.zip": zipped({"a.xlsx": workbook({t: [["Time", *TAGS], *own(t)] for t in TURBINES})})
    },
    "Parquet": {"a.parquet": parquet(None)},
    "Parquet with a zone": {"a.parquet.gz": gzip.compress(parquet("Asia/Tokyo"))},
    "flat JSON Lines": {
        "a.jsonl": "".join(
            json.dumps(dict(zip(HEADER, row, strict=True)), default=str) + "\n" for row in ROWS
        )
    },
    "messages": {"a.jsonl": "".join(json.dumps(message(row)) + "\n" for row in ROWS)},
    "an array of messages": {"a.json": json.dumps([message(row) for row in ROWS], indent=2)},
}
