"""A turbine that is losing production at a retraining keeps its old curves, until one that finds it well.

Curves that saw a loss for part of their training put it down to the winds and air of that season, so that
no one factor relates them to the old ones: the alarm would outlast its loss, or clear before it.
"""

from typing import Annotated

import numpy as np

from rotorwatch.detectors.performance.neighbours import NeighbourModel, NeighbourRatios, Neighbours
from rotorwatch.domain.arrays import Flags, Floats, Plain
from rotorwatch.domain.config import Farm
from rotorwatch.models.power.conditions import Conditions
from rotorwatch.models.power.curves import PowerCurves
from rotorwatch.state.labelled import ByTurbine, Model, axes


class _Kept(Model):
    """The whole farm's, since a turbine is judged against its neighbours."""

    reference: PowerCurves
    neighbours: NeighbourModel
    keeps: Annotated[Flags, axes("turbine", fill=False)]
    gain: Annotated[Floats, axes("turbine", fill=1)]
    """The anemometers' corrections that later curves have taken in."""
    levels: ByTurbine
    """Each turbine's usual surplus over these curves."""


class KeptCurves:
    def __init__(self, farm: Farm, notes: Plain, reference: PowerCurves, neighbours: NeighbourModel) -> None:
        self._farm, self._notes, self._present = farm, notes, (reference, neighbours)

    def turbines(self) -> Flags:
        keeps = np.zeros(len(self._farm.turbines), bool)
        for kept in self._kept():
            keeps |= kept.keeps
        return keeps

    def note(self) -> str:
        names = ", ".join(np.array(self._farm.turbines)[self.turbines()])
        return names and f"{names} kept the old curves, being in alarm at the retraining; train again later."

    def remember(self) -> None:
        """The old bundle is gone when a new one comes, so the state holds a copy of the model."""
        if "model" not in self._notes:
            reference, neighbours = (one.model_dump() for one in self._present)
            self._notes["model"] = {
                "reference": reference,
                "neighbours": neighbours,
                "turbine": list(self._farm.turbines),
                "rated_kw": self._farm.rated_power_kw,
            }

    def expect(self, seen: Conditions, gain: Floats, expected: Floats, slope: Floats) -> None:
        """In place, for the winds that the old curves know."""
        for kept in self._kept():
            where = kept.keeps[:, None] & kept.reference.covers(seen.wind)
            for new, old in zip((expected, slope), kept.reference.expected(seen, gain), strict=True):
                np.copyto(new, old, where=where)

    def compare(
        self, seen: Conditions, gain: Floats, judged: Flags, doubted: Flags, compared: NeighbourRatios
    ) -> None:
        """In place, for the winds that the old curves know."""
        for kept in self._kept():
            expected, covered = (
                kept.reference.expected(seen, gain * kept.gain)[0],
                kept.reference.covers(seen.wind),
            )
            levels = np.where(doubted, np.nan, kept.levels)
            by_old = Neighbours(kept.neighbours).compare(
                seen.load, expected, seen.direction, judged & covered, levels
            )
            for new, old in zip(compared, by_old, strict=True):
                np.copyto(new, old, where=kept.keeps[:, None] & covered)

    def retrained(self, losing: Flags, gain: Floats, levels: Floats) -> None:
        """The `gain` of the turbines that take the new curves is about to be reset."""
        farm, kept, new = self._farm, self._kept(), losing & ~self.turbines()
        old, _ = self._notes.pop("model", None), self._notes.pop("kept", None)
        self.remember()
        # Loads are shares of the rated power.
        if not old or old["rated_kw"] != farm.rated_power_kw:
            return
        reference = PowerCurves.load(old["reference"], old, farm.labels)
        neighbours = NeighbourModel.load(old["neighbours"], old, farm.labels)
        kept.append(
            _Kept(
                reference=reference, neighbours=neighbours, keeps=new, gain=np.ones(len(new)), levels=levels
            )
        )
        self._notes["kept"] = [
            one.model_dump()
            | {
                "keeps": one.keeps & losing,
                "gain": one.gain * np.where(losing, 1, gain),
                "turbine": list(farm.turbines),
            }
            for one in kept
            if (one.keeps & losing).any()
        ]

    def _kept(self) -> list[_Kept]:
        """Each entry names its turbines, and so serves as its own labels."""
        return [_Kept.load(one, one, self._farm.labels) for one in self._notes.get("kept", ())]
