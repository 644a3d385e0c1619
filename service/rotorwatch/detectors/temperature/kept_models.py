"""A sensor that is in alarm at a retraining keeps its old model, until a retraining that finds it well.

A model that saw a fault for part of its training puts the fault down to the air and loads of that season.
Its error then moves with the seasons, so that no shift of the baseline makes up for it: the alarm would
outlast its fault, or clear before it. Only the turbine's difference from its peers is kept, because what
the whole farm's models get wrong is taken out again as the peers' rise.
"""

import numpy as np

from rotorwatch.detectors.temperature.excess import PeerExcess
from rotorwatch.domain.arrays import Flags, Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.models.temperature.thermal import Thermal
from rotorwatch.state.labelled import Model

_FEWEST_PEERS = 2


class _Kept(Model):
    turbine: str
    tag: str
    peers: list[str]
    model: Thermal
    """Its `farm` has one column, which gives this sensor's expected value less that of these peers."""


class KeptModels:
    def __init__(self, farm: Farm, notes: Plain, model: object, speed: str | None, ambient: bool) -> None:
        """`model` is the one that alarms rest on. Only a `Thermal` is kept."""
        self._farm, self._notes = farm, notes
        self._model = model if isinstance(model, Thermal) else None
        self._drivers = [speed, ambient, farm.rated_power_kw]
        """What the drivers are made from. A model cannot read those of another."""

    def remember(self) -> None:
        """The old bundle is gone when a new one comes, so the state holds a copy of the model."""
        if self._model and "model" not in self._notes:
            labels = {axis: list(self._farm.labels[axis]) for axis in ("turbine", "temperature")}
            self._notes.update(model=self._model.model_dump(), labels=labels, drivers=self._drivers)

    def correct(self, drivers: Floats, expected: Floats) -> None:
        """In place; `expected` is (turbine, slot, temperature)."""
        for (turbine, sensor), kept in self._kept().items():
            assert self._model
            old = kept.model
            # Beyond the conditions that the old model knows, the new one says how much more to expect.
            known = np.clip(drivers[turbine], *(old.centre + old.trusted * old.scale))
            new = _design(self._model, known) @ self._apart(self._model, turbine, sensor, kept.peers)
            expected[turbine, :, sensor] += _design(old, known) @ old.farm[:, 0] - new

    def retrained(self, alarmed: Flags) -> None:
        farm, before = self._farm, self._kept()
        has_peers = PeerExcess(farm).has_peers
        stored, then, drivers, _ = (
            self._notes.pop(key, None) for key in ("model", "labels", "drivers", "kept")
        )
        self.remember()
        if not self._model or drivers != self._drivers:
            return
        old, kept = Thermal.load(stored, then, farm.labels), []
        for turbine, sensor in np.argwhere(alarmed).tolist():
            peers = [name for name, hot in zip(farm.turbines, alarmed[:, sensor], strict=True) if not hot]
            peers = peers if has_peers and len(peers) >= _FEWEST_PEERS else []
            weights = self._apart(old, turbine, sensor, peers)[:, None]
            model = Thermal(**{**stored, "farm": weights, "own": weights[None]})
            names = {"turbine": farm.turbines[turbine], "tag": farm.temperature_tags[sensor]}
            if np.isfinite(weights).all():
                kept.append(before.get((turbine, sensor)) or _Kept(**names, peers=peers, model=model))
        self._notes["kept"] = [one.model_dump() for one in kept]

    def sensors(self) -> Flags:
        """(turbine, temperature): those that have kept a model."""
        flags = np.zeros((len(self._farm.turbines), len(self._farm.temperature_tags)), bool)
        for place in self._kept():
            flags[place] = True
        return flags

    def note(self) -> str:
        names = ", ".join(f"{one.turbine} {one.tag}" for one in self._kept().values())
        return names and f"{names} kept the old models, being in alarm at the retraining; train again later."

    def _kept(self) -> dict[tuple[int, int], _Kept]:
        rows, tags = self._farm.turbine_index, self._farm.temperature_tags
        return {
            (rows[one["turbine"]], tags.index(one["tag"])): _Kept(**one)
            for one in self._notes.get("kept", ())
            if one["turbine"] in rows and one["tag"] in tags
        }

    def _apart(self, model: Thermal, turbine: int, sensor: int, peers: list[str]) -> Floats:
        """The farm's model stands in for a peer that has been taken out of the configuration."""
        rows, readout = self._farm.turbine_index, model.readout[..., sensor]
        others = [readout[rows[name]] if name in rows else model.farm[:, sensor] for name in peers]
        return np.asarray(readout[turbine] - (np.mean(others, 0) if others else 0))


def _design(model: Thermal, drivers: Floats) -> Floats:
    """Trusted throughout, since rounding may put clipped drivers just outside."""
    design = model.design(drivers)
    design[:, 0] = 1
    return design
