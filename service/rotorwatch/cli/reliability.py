import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rotorwatch.cli._console import print_json, print_table, say
from rotorwatch.cli._options import FarmName, From, Json, Until, period
from rotorwatch.domain.errors import UserError

if TYPE_CHECKING:
    from rotorwatch.domain.config import Farm
    from rotorwatch.domain.settings.logs import LogColumns
    from rotorwatch.domain.settings.reliability import ReliabilitySettings

_MOST_LEARNT = 20
_COMPARED = {
    "downtime_hours": "down by records h",
    "down_in_both_hours": "log agrees",
    "down_while_log_runs_hours": "log: running",
    "down_while_log_is_silent_hours": "log: no information",
    "down_while_unclassified_hours": "log: unclassified",
    "logged_stop_in_calm_hours": "logged stops in calm",
    "logged_stop_while_generating_hours": "in generating records",
    "logged_stop_without_record_hours": "with no record",
}


def command(
    logs: Annotated[list[Path] | None, typer.Argument(metavar="LOG...", help="Status logs.")] = None,
    config: Annotated[Path | None, typer.Option(help="A configuration: turbines, time zone, rules.")] = None,
    mapping: Annotated[Path | None, typer.Option(help="A file of rules, as --print-mapping gives.")] = None,
    records: Annotated[
        list[Path] | None,
        typer.Option(help="SCADA exports to learn codes from and to compare. Needs --config."),
    ] = None,
    start: From = None,
    until: Until = None,
    farm_name: FarmName = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times with no offset, when there is no --config. Default: UTC.")
    ] = None,
    date_order: Annotated[
        Literal["day_first", "month_first"] | None, typer.Option(help="For dates such as 01/02/2024.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=NAME", help="Name a column, such as turbine=Unit. Repeat for more."),
    ] = None,
    learning: Annotated[bool, typer.Option("--learn/--no-learn", help="Learn codes from --records.")] = True,
    explain: Annotated[bool, typer.Option("--explain", help="List what each kind of row maps to.")] = False,
    print_mapping: Annotated[
        bool,
        typer.Option("--print-mapping", help="Print the built-in rules, or with --records the learnt ones."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Availability, MTBF, MTTR and MTTF from a status log, with stops and downtime per assembly."""
    from rotorwatch.analysis.reliability import against_records, assess, explain_rows
    from rotorwatch.domain.config import load_config
    from rotorwatch.inputs.logbook import read_status_log
    from rotorwatch.inputs.records import Reading
    from rotorwatch.inputs.status_rules import rule_lines, screened
    from rotorwatch.models.reliability.learning import Learnt, learn
    from rotorwatch.models.reliability.status_mapping import DEFAULT_MAPPING

    if print_mapping and not records:
        _print_utf8(DEFAULT_MAPPING.read_text("utf-8"))
        return
    if not logs:
        raise UserError("name a status log: rotorwatch reliability LOG...")
    if not config and (records or farm_name):
        raise UserError("--records and --farm need --config; `rotorwatch init` writes one")
    if config and timezone:
        raise UserError("with --config the time zone is the farm's `timezone`; leave --timezone out")
    bounds = period(start, until)
    farm = load_config(config).farm(farm_name) if config else None
    settings = _settings(mapping, farm)
    rows = read_status_log(
        logs, farm.timezone if farm else _zone(timezone or "UTC"), farm, date_order, _columns(column or [])
    )
    history = screened(Reading(records, farm.replace(reliability=settings))) if records and farm else None
    learnt = learn(rows, settings, history) if history and learning else Learnt([], [])
    if print_mapping:
        _print_utf8("".join(f"{line}\n" for line in rule_lines(learnt)))
        return
    settings = learnt.applied_to(settings)
    if explain:
        kinds = explain_rows(rows, settings)
        print_json(kinds) if as_json else _print_kinds(kinds)
        return
    reliability = assess(rows, settings, *bounds, history)
    result = {**reliability.summary(), "remarks": learnt.remarks + reliability.remarks}
    if absent := [name for name in (farm.turbines if farm else ()) if name not in reliability.events]:
        result["remarks"].append(f"no rows for {', '.join(absent)}: left out of the farm's figures")
    if history:
        result["records"] = against_records(reliability, history)
        result["learnt"] = [proposal.summary() for proposal in learnt.proposals if proposal.state]
    print_json(result) if as_json else _print_tables(result)
    for remark in result["remarks"]:
        say(remark)


def _print_utf8(text: str) -> None:
    """A mapping is UTF-8, whatever the terminal's code page."""
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()


def _columns(pairs: list[str]) -> "LogColumns":
    from rotorwatch.domain.settings.base import unknown
    from rotorwatch.domain.settings.logs import LogColumns

    named: dict[str, list[str]] = {}
    for pair in pairs:
        field, equals, header = pair.partition("=")
        if not equals:
            raise UserError(f"--column {pair}: write FIELD=NAME, such as turbine=Unit")
        if field not in LogColumns.model_fields:
            raise UserError(f"--column: {unknown('field', field, LogColumns.model_fields)}")
        named.setdefault(field, []).extend(filter(None, [header]))
    return LogColumns.model_validate(named)


def _zone(name: str) -> str:
    from rotorwatch.domain.settings.clocks import known_zone

    try:
        return known_zone(name)
    except ValueError as error:
        raise UserError(f"--timezone: {error}") from None


def _settings(path: Path | None, farm: "Farm | None") -> "ReliabilitySettings":
    """What the file gives replaces the same keys of the farm's section."""
    from pydantic import ValidationError

    from rotorwatch.domain.config import explain, read_yaml
    from rotorwatch.domain.settings.reliability import ReliabilitySettings

    settings = farm.reliability if farm else ReliabilitySettings()
    if path is None:
        return settings
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise UserError(f"{path}: expected 'states:' or 'assemblies:'; --print-mapping shows the form")
    try:
        return ReliabilitySettings.model_validate({**dict(settings), **document})
    except ValidationError as error:
        raise UserError(f"{path}: {explain(error)}") from None


def _print_kinds(kinds: list[dict[str, Any]]) -> None:
    from rotorwatch.models.reliability.stops import STOPS

    names = ["rows", "hours", "status", "code", "message", "category"]
    print_table(
        "What the rules make of each kind of row",
        [*names, "state", "assembly"],
        [
            [
                *map(one.get, names),
                (one["state"] or "(no rule)") + " (guess)" * one["guessed"],
                one["assembly"] * (one["state"] in STOPS),
            ]
            for one in kinds
        ],
    )


def _print_tables(result: dict[str, Any]) -> None:
    farm, turbines = result["farm"], list(result["turbines"].items())
    shares = {"available %": "availability", "technical %": "technical_availability"}
    doubts = ["unclassified h"] if farm["unclassified_hours"] else []
    if doubts:
        shares |= {
            "available at worst": "availability_at_worst",
            "technical at worst": "technical_availability_at_worst",
        }
    print_table(
        f"Reliability from {result['from']} to {result['until']}",
        ["turbine", *shares, *doubts, "stops", "down h", "MTBF", "MTTR", "MTTF", "no info h"],
        [
            [
                name,
                *(_percent(one[key]) for key in shares.values()),
                *(one["unclassified_hours"] for _ in doubts),
                one["stops"],
                one["downtime_hours"],
                *(_clock(one[f"{key}_hours"]) for key in ("mtbf", "mttr", "mttf")),
                one["no_information_hours"],
            ]
            for name, one in turbines + [("all", farm)] * (len(turbines) > 1)
        ],
    )
    for part, names in (("states", ["state"]), ("assemblies", ["subsystem", "assembly"])):
        if farm[part]:
            print_table(
                f"Stops by {names[-1]}"
                + f", beside {farm['unclassified_hours']:,.2f} h unclassified" * len(doubts),
                [*names, "stops", "down h", "of downtime %", "MTBF", "MTTR"],
                [
                    [
                        *(one[key] for key in (*names, "stops", "downtime_hours")),
                        _percent(one["downtime_hours"] / farm["downtime_hours"]),
                        _clock(one["mtbf_hours"]),
                        _clock(one["mttr_hours"]),
                    ]
                    for one in farm[part]
                ],
            )
    if learnt := result.get("learnt"):
        hours = {
            "hours": "h",
            "standing_hours": "standing in wind",
            "producing_hours": "producing",
            "calm_hours": "calm",
        }
        print_table(
            f"Learnt from the records ({len(learnt[:_MOST_LEARNT])} of {len(learnt)} kinds)",
            ["kind of row", "taken for", "rows", *hours.values()],
            [
                [one["kind"], one["rule"]["state"], one["rows"], *map(one.get, hours)]
                for one in learnt[:_MOST_LEARNT]
            ],
        )
    if "records" in result:
        print_table(
            "By the records alone (generating or calm), and the hours on which the log differs",
            ["turbine", "available %", *_COMPARED.values()],
            [
                [name, _percent(one["availability"]), *map(one.get, _COMPARED)]
                for name, one in result["records"].items()
            ],
        )


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _clock(hours: float | None) -> str | None:
    if hours is None:
        return None
    minutes, seconds = divmod(round(hours * 3600), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
