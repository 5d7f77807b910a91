"""Forecasts that are told the future, exactly or with noise. They measure what knowledge is worth.

A noisy series is the truth times 1 + error · e. The noise ε is an autoregression of variance 1,
and a forecast made at step t errs by the part of it that could not be foreseen then:

    e(t, lead) = ε(t + lead) − ρ^lead · ε(t)

So the error grows from nothing with the lead, and one step's forecast agrees with the next's.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ptrl.errors import InputError, check_choice, check_number
from ptrl.forecasting.protocol import Forecaster, RunningMean
from ptrl.forecasting.readings import Windows
from ptrl.forecasting.running_mean import smoothed
from ptrl.model.forecast import PRICES, SiteForecast

# Each kind of knowledge, and its series. The number of cars is never blurred, only their demand.
KINDS = {
    "solar": ("solar_kw",),
    "load": ("fixed_load_kw",),  # and the heat that is drawn
    "arrivals": ("arrivals", "arriving_kwh", "arriving_kwh_hours"),
    "prices": PRICES,
}
NOISE_HOURS = 6  # in which the noise's correlation falls by e: about that of a day's cloud


@dataclass(frozen=True)
class Oracle:
    """Is told the future of what it `knows`, and leaves the rest to another forecaster."""

    knows: Sequence[str] = tuple(KINDS)
    error: float = 0.0  # the deviation of a far forecast, as a share of the truth
    seed: int = 0
    otherwise: Forecaster = field(default_factory=RunningMean)

    def __post_init__(self) -> None:
        if isinstance(self.knows, str):
            object.__setattr__(self, "knows", [self.knows])
        if not isinstance(self.knows, Sequence) or not self.knows:
            raise InputError(f"forecaster.knows must list some of {', '.join(KINDS)}.")
        for kind in self.knows:
            check_choice("forecaster.knows", kind, *KINDS)
        check_number("forecaster.error", self.error, least=0, most=10)
        check_number("forecaster.seed", self.seed, least=0, whole=True)
        if not isinstance(self.otherwise, Forecaster):
            raise InputError("forecaster.otherwise must be a forecaster that sees only the past.")

    @property
    def label(self) -> str:
        """Such as "perfect forecasts of solar and load"."""
        *first, last = (kind for kind in KINDS if kind in self.knows)
        kinds = f"{', '.join(first)} and {last}" if first else last
        if self.error:
            return f"noisy forecasts of {kinds} (the truth, with an error of {self.error:.0%})"
        return f"perfect forecasts of {kinds}"


def causal(forecaster: Forecaster | Oracle) -> Forecaster:
    """The part that needs no knowledge of the future."""
    return forecaster.otherwise if isinstance(forecaster, Oracle) else forecaster


class Foreseen:
    """An oracle at some sites."""

    def __init__(self, oracle: Oracle, readings: np.ndarray, per_day: int, horizon: int) -> None:
        self._oracle = oracle
        self._truth = Windows(readings, 0, horizon)
        self._kept = np.exp(-24 / per_day / NOISE_HOURS)  # ρ
        steps = readings.shape[1] + horizon
        # A site's noise follows from its own first day, whichever sites it is run beside.
        seeds = [zlib.crc32(site[:per_day].round(6).tobytes()) for site in readings]
        shocks = np.stack(
            [
                np.random.default_rng([oracle.seed, x]).normal(size=(steps, len(KINDS)))
                for x in seeds
            ]
        )
        rate = np.full((1, steps, 1), 1 - self._kept)
        self._noise = smoothed(shocks[:, 0], rate, shocks * np.sqrt(1 - self._kept**2) / rate)

    def over(self, forecast: SiteForecast, site: np.ndarray, position: np.ndarray) -> SiteForecast:
        """The forecast with what the oracle knows, wherever the record has it."""
        steps = forecast.slot.shape[1]
        changes = {}
        for kind, names in KINDS.items():
            if kind not in self._oracle.knows:
                continue
            factor = self.factor(kind, site, position, steps)
            for name in names:
                told = self._truth.of(name, site, position, steps)
                told = told if name == "arrivals" else told * factor
                changes[name] = np.where(np.isnan(told), getattr(forecast, name), told)
        return forecast.with_means(changes)

    def factor(self, kind: str, site: np.ndarray, position: np.ndarray, steps: int) -> np.ndarray:
        """1 + error · e for so many steps, [B,H], and never negative."""
        lead = np.arange(steps)
        noise = self._noise[site[:, None], position[:, None] + lead, list(KINDS).index(kind)]
        return (1 + self._oracle.error * (noise - self._kept**lead * noise[:, :1])).clip(min=0)
