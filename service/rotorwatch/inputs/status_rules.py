"""What the records teach about a status log, as lines of a configuration for review."""

from collections.abc import Iterator, Sequence

import yaml

from rotorwatch.domain.config import Config
from rotorwatch.domain.errors import UserError
from rotorwatch.domain.events import Status
from rotorwatch.domain.history import History
from rotorwatch.domain.records import Records
from rotorwatch.domain.time import SLOTS_PER_HOUR
from rotorwatch.inputs.first_run.guess import DOUBT
from rotorwatch.inputs.logbook import read_events
from rotorwatch.inputs.logs import as_log
from rotorwatch.inputs.names import yaml_quoted
from rotorwatch.inputs.records import Reading
from rotorwatch.inputs.remarks import Remarks, printable
from rotorwatch.inputs.stored import stored_events, stored_records
from rotorwatch.inputs.tables.opening import Openable, open_tables
from rotorwatch.inputs.tables.table import SourceTable
from rotorwatch.models.reliability.learning import Learnt, Proposal, learn

_MOST_UNSETTLED = 20
_SHORTEST_UNSETTLED_HOURS = 1
_ADVICE = {
    "other": "it stops the turbine; say why (fault, maintenance, grid, requested, weather, standby)",
    "unclassified": "the records do not settle it; give its state",
}


def screened(reading: Reading) -> History:
    from rotorwatch.engine.training import screen_history

    farm = reading.farm
    if missing := [role for role in ("power", "wind_speed") if role not in farm.signals]:
        raise UserError(f"comparing a log with records needs the signal {' and '.join(missing)}")
    if not (batches := list(reading.batches())):
        raise UserError(f"the files hold no records of farm {farm.name!r}")
    return screen_history(farm, Records.join(batches))[0]


def rule_lines(learnt: Learnt) -> Iterator[str]:
    """The `states:` of a mapping, with the evidence beside each rule."""
    yield from (f"# {DOUBT}: {printable(remark)}" for remark in learnt.remarks)
    unsettled = [one for one in learnt.proposals if one.state is None]
    unsettled.sort(key=lambda one: -one.kind.hours)
    shown = sum(one.kind.hours >= _SHORTEST_UNSETTLED_HOURS for one in unsettled[:_MOST_UNSETTLED])
    left_out = {id(one) for one in unsettled[shown:]}
    proposals = [one for one in learnt.proposals if id(one) not in left_out]
    yield (
        "states:  # learnt from power and wind; the longest standstill comes first"
        if proposals
        else "states: []"
    )
    yield from (line for one in proposals for line in _lines(one))
    if left_out:
        yield f"  # {len(left_out)} more, too short to settle: `reliability --explain` lists them"


def rules_for_init(configuration: str, files: Sequence[Openable], events: Sequence[Openable]) -> str:
    """What to append to a guessed configuration. Logs among `files` count as well as `events`."""
    quiet = Remarks(lambda remark: None)
    try:
        farm = Config.model_validate(yaml.safe_load(configuration)).farm(None)
    except ValueError:
        return ""
    try:
        tables = open_tables(files, farm.files, quiet) if files else []
        logs = [t for t in tables if not any(map(t.column, farm.tags)) and _is_status_log(t)]
        named = [*events, *([] if files else stored_events(farm))]
        if not (named or 0 < len(logs) < len(tables)):
            return ""
        history = screened(reading := Reading(files or stored_records(farm, None, None), farm, remarks=quiet))
        of_records = {layout.shape.table.name for layout in reading.layouts}
        sources = [*named, *(table for table in logs if table.name not in of_records)]
        found = read_events(sources, farm)
        if not (rows := [event for event in found if isinstance(event, Status)]):
            return ""
    except UserError as error:
        return f"\n    # {DOUBT}: nothing is learnt about the status log: {printable(str(error))}"
    learnt = learn(rows, farm.reliability, history)
    if not (learnt.proposals or learnt.remarks):
        return "\n    # The built-in rules understand every row of the status log that lasts."
    return "\n    reliability:" + "".join(f"\n      {line}" for line in rule_lines(learnt))


def _is_status_log(table: SourceTable) -> bool:
    return not table.messages and (log := as_log(table)) is not None and not log.is_logbook


def _lines(proposal: Proposal) -> Iterator[str]:
    rule, kind = proposal.rule, proposal.kind
    guess = proposal.state is None and kind.meaning.guessed
    fields = ", ".join(
        f"{name}: {value if name == 'state' else yaml_quoted(value)}"
        for name, value in (rule | ({"guess": True} if guess else {})).items()
    )
    producing, standing, calm = (slots / SLOTS_PER_HOUR for slots in proposal.evidence)
    advice = "guessed from its words alone" if guess else _ADVICE.get(rule["state"])
    yield (
        f"  # {printable(kind.name[:80])}: {kind.rows:,} row{'s' * (kind.rows > 1)}, {kind.hours:,.1f} h; "
        f"standing in wind {standing:,.1f} h, producing {producing:,.1f} h, calm {calm:,.1f} h"
    )
    yield f"  - {{{fields}}}" + (f"  # {DOUBT}: {advice}" if advice else "")
