import json
import re
from collections import Counter
from types import SimpleNamespace

import jsonschema
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rotorwatch.domain.events import Tick
from rotorwatch.domain.outputs import Index
from rotorwatch.engine.status import FarmStatus
from rotorwatch.simulation.farm import simulated_farm
from rotorwatch.stream.client.connection import SEND_LIMIT_BYTES
from rotorwatch.stream.client.publisher import elements
from rotorwatch.stream.farms.live_farm import View
from rotorwatch.stream.messages.outputs import index_messages
from rotorwatch.stream.messages.schemas import schemas
from rotorwatch.stream.web.metrics import REASONS, Metrics
from tests.support import ROOT


def test_the_published_schemas_are_current():
    published = {path.name: path.read_text() for path in (ROOT / "docs" / "schemas").glob("*.json")}
    assert published == schemas(), "run: python -m rotorwatch.stream.messages.schemas docs/schemas"


def test_the_input_schema_takes_what_publish_sends(farm, eventful):
    schema = json.loads(schemas()["records.schema.json"])
    sent = list(map(json.loads, elements(farm, [eventful[:2], Tick(farm="demo", time="2024-01-01T00:00Z")])))
    jsonschema.validate(sent, schema)
    jsonschema.validate(sent[0], schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"farm": "demo", "time": "2024-01-01T00:00:00Z"}, schema)


@pytest.mark.parametrize(("turbines", "signals"), [(1000, 40), (1, 20_000)])
def test_a_large_window_is_split_without_loss(turbines, signals):
    farm, names = simulated_farm(turbines), tuple(map(str, range(signals)))
    values = np.random.default_rng(0).normal(size=(6, turbines, signals)).astype(np.float32)
    values[0, 0, 0] = np.nan
    messages = list(
        index_messages("topic", farm, [Index(0, str(at), names, one) for at, one in enumerate(values)])
    )
    assert len(messages) > 1
    got = np.zeros_like(values)
    for message in messages:
        assert len(message.value) <= SEND_LIMIT_BYTES
        part = json.loads(message.value)
        for index in part["indices"]:
            rows = [farm.turbine_index[name] for name in part["turbines"]]
            got[int(index["index"]), rows] = np.array(index["values"], float)
    np.testing.assert_array_equal(got, values)


def shown(farm, *indices):
    count = len(farm.turbines)
    status = FarmStatus(farm, 0, (None,) * count, (False,) * count, (), ("sensors",), {}, {}, 0)
    return SimpleNamespace(view=View(status, list(indices), Counter(), []))


def scrape(metrics):
    families = text_string_to_metric_families(b"".join(metrics.render()).decode())
    return [sample for family in families for sample in family.samples]


def test_names_stay_text_in_metrics_and_leave_with_their_farm():
    odd = 'a"b\\c\nd} 1 <é>'
    farm = simulated_farm(2).replace(name=odd, turbines=(odd, "T2"), temperatures={odd: [odd]})
    older = Index(0, "residual", (odd, "gone"), np.array([[9, np.nan], [9, np.nan]], np.float32))
    farms = {odd: shown(farm, older, Index(1, "residual", (odd,), np.array([[1.5], [np.nan]], np.float32)))}
    metrics = Metrics(farms, {})
    metrics.adopt(odd)
    found = [(s.labels, s.value) for s in scrape(metrics) if "signal" in s.labels]
    common = dict.fromkeys(["farm", "turbine", "signal"], odd)
    assert found == [({**common, "index": "residual"}, 1.5), ({**common, "component": odd}, 1.5)]

    farms[odd] = shown(farm, Index(2, "new", ("",), np.array([[2], [3]], np.float32)))
    assert [s.value for s in scrape(metrics) if s.name == "rotorwatch_index"] == [2, 3]
    farms.clear()
    metrics.forget(odd)
    assert not [sample for sample in scrape(metrics) if "farm" in sample.labels]


def test_each_reason_in_the_manual_is_counted_from_zero():
    table = (ROOT / "docs" / "interfaces.md").read_text("utf-8").partition("| reason | cause |")[2]
    rows = table.partition("\n\n")[0].splitlines()[2:]
    named = {word for row in rows for word in re.findall(r"`(\w+)`", row.split("|")[1])}
    counted = [one for one in scrape(Metrics({}, {})) if one.name == "rotorwatch_rejections_total"]
    assert {one.labels["reason"] for one in counted} == named


def test_the_manual_names_every_metric_and_reason(farm):
    lines = b"".join(Metrics({}, {}).render()).decode().splitlines()
    names = {line.split()[2] for line in lines if line.startswith("# TYPE rotorwatch_")}
    for page, words in [("metrics", names), ("interfaces", REASONS)]:
        text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        assert [word for word in words if f"`{word}`" not in text] == []
