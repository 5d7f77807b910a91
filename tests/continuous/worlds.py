"""Small sites for continuous operation: as records, and as a user's files."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptrl.forecasting.protocol import RunningMean
from ptrl.model.loads import Loads
from ptrl.model.site import GridConnection, Penalty, Site
from ptrl.model.stores import Battery
from ptrl.scenario.episode_jobs import Charger
from ptrl.scenario.issued import issued_on
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.terms import Terms

ZONE = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)
BATTERY = Battery(10, 5, 4, 0.9, 0.95, 0.2, min_kwh=1, wear_price=0.01)
HOME = Site(
    60, Loads.none(), Penalty(5.0), None, BATTERY, False, GridConnection(curtail=True), True
)
LIMITED = replace(
    HOME,
    loads=Loads(*np.array([[[1.0]], [[0.5]], [[2.0]]])),
    many_jobs=True,
    grid=GridConnection(6, 2, curtail=True),
)
SOLAR = {"series": "solar_kw", "quantile": np.nan}  # of a row of issued forecasts
TWO_WAY = Charger(7, efficiency=0.9, discharge_kw=3, spare_kwh=4, wear_price=0.02)


@dataclass(frozen=True)
class DayAhead:
    start: pd.Timestamp
    spot: np.ndarray
    terms: Terms
    resolution_minutes = 60

    def prices(self, times):
        spot = self.spot[((times - self.start) // HOUR).to_numpy()]
        return spot + 0.15, spot


@dataclass(frozen=True)
class World:
    """All that happens at a site, by the hour."""

    times: pd.DatetimeIndex
    solar_kw: np.ndarray
    load_kw: np.ndarray
    spot: np.ndarray
    sessions: pd.DataFrame
    forecasts: pd.DataFrame

    @classmethod
    def drawn(cls, rng, days, cars=1):
        """Its fourth day is short of an hour, and its fifth starts a month."""
        times = pd.date_range("2024-03-28", periods=24 * days, freq="h", tz=ZONE)
        sun = np.sin(np.pi * (times.hour.to_numpy() - 6) / 12).clip(min=0)
        day = times[:-24:24].repeat(cars)
        arrival, departure, stated = (
            day + HOUR * rng.integers(*hours, len(day)) for hours in ((11, 20), (24, 34), (29, 34))
        )
        sessions = {"arrival": arrival, "departure": departure, "stated_departure": stated}
        issued = times[::6].repeat(18)
        forecasts = {"issued": issued, "time": issued + HOUR * (np.arange(len(issued)) % 18)}
        return cls(
            times,
            sun * rng.uniform(0, 9, len(times)),
            rng.uniform(0, 3, len(times)),
            rng.uniform(-0.05, 0.4, len(times) + 72),
            pd.DataFrame(sessions | {"demand_kwh": rng.uniform(2, 70, len(day))}),
            pd.DataFrame(forecasts | {"value": rng.uniform(0, 4, len(issued))} | SOLAR),
        )

    def timeline(self, charger, forecaster=RunningMean(), **terms):  # noqa: B008
        tariff = DayAhead(self.times[0], self.spot, Terms.parse({"revealed_at": "13:00", **terms}))
        stays = SiteJobs.of(self.sessions, self.times, charger, stated=True)
        issued = issued_on(self.forecasts, self.times) if len(self.forecasts) else None
        powers_kw = self.solar_kw, self.load_kw
        record = Record("site", self.times, *powers_kw, stays, tariff, issued=issued)
        return Timeline([record], record.whole_days[None], forecaster=forecaster)


def write_meter(path, start="2024-03-18", days=21, change=lambda table: table):
    """An hourly home with 4 kW of sun from 10:00 to 14:00, and a load of 1 kW."""
    first = pd.Timestamp(start)
    ends = (day.tz_localize(ZONE) for day in (first, first + pd.Timedelta(days=days)))
    times = pd.date_range(*ends, freq="h", inclusive="left", name="start")
    solar_kw = 4.0 * np.isin(times.hour, range(10, 14))
    table = pd.DataFrame({"solar_kw": solar_kw, "load_kw": 1.0, "net_kw": 1 - solar_kw}, times)
    change(table).to_csv(path)
    files = [f"data.{x}={{path:'{path}',column:{x}_kw}}" for x in ("solar", "load")]
    return ["experiment=backtest", f"data.timezone={ZONE}", "step_minutes=60", *files]
