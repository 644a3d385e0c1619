"""Settings for vibration spectra."""

from itertools import pairwise
from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from rotorwatch.domain.settings.base import Name, Section

BINS = 17
Technique: TypeAlias = Literal["lasso", "forest", "boosting", "perceptron"]
SpectrumKind: TypeAlias = Literal["fft", "envelope", "cepstrum"]


class VibrationSensor(Section):
    """One series of spectra: `lines` amplitudes from 0 to `axis_max` (Hz; seconds for a cepstrum)."""

    component: Name
    kind: SpectrumKind = "fft"
    lines: int = Field(ge=BINS, le=32768)
    axis_max: float = Field(gt=0)


class VibrationSettings(Section):
    sensors: dict[Name, VibrationSensor] = {}
    power_edges: tuple[float, ...] = Field(default=(0.1, 0.25, 0.5, 0.85), min_length=1, max_length=10)
    """Where each power interval starts, as a share of rated power."""
    max_age_hours: int = Field(default=7 * 24, ge=6, le=30 * 24)
    predictor: Technique = "boosting"

    @field_validator("power_edges")
    @classmethod
    def _ascending_shares(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if any(low >= high for low, high in pairwise((0, *edges, 1))):
            raise ValueError("give ascending shares of rated power between 0 and 1, such as [0.2, 0.6]")
        return edges

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(sensor.component for sensor in self.sensors.values()))
