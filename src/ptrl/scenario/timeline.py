"""Sites' records laid on a regular grid of steps, from which spans without a reset are cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ptrl.evaluation.measures import Metered
from ptrl.evaluation.results import Coverage
from ptrl.forecasting.running_mean import Calendar, History, IssuedSolar, RunningMean
from ptrl.model.arrays import stacked
from ptrl.model.forecast import HORIZON_DAYS
from ptrl.model.types import Continuous, Episodes, Jobs
from ptrl.scenario.batch import Account
from ptrl.scenario.episode_jobs import localized
from ptrl.scenario.site_jobs import SiteJobs, occupants
from ptrl.tariffs.bill import demand_prices, revealed_at_minutes
from ptrl.tariffs.prices import Tariff, step_prices

NO_JOB = Jobs(  # what an empty port holds; it ends before it begins
    demand_kwh=np.zeros(1),
    max_kw=np.ones(1),
    min_kw=np.zeros(1),
    efficiency=np.ones(1),
    first_step=np.array([0]),
    last_step=np.array([-1]),
    stated_step=np.array([-1]),
)


@dataclass(frozen=True)
class Record:
    """What happened at one site, on a regular grid of G steps. Gaps are NaN."""

    name: str
    times: pd.DatetimeIndex  # in the site's zone
    solar_kw: np.ndarray
    fixed_load_kw: np.ndarray
    stays: SiteJobs | None
    tariff: Tariff
    bridged: np.ndarray | None = None  # the steps whose solar or load was filled in

    def before(self, end: int) -> "Record":
        """Its steps before `end`, with the stays that lie wholly on them."""
        stays = self.stays_within(np.arange(len(self.times)) < end)
        cut = slice(end)
        powers_kw = self.solar_kw[cut], self.fixed_load_kw[cut]
        return Record(self.name, self.times[cut], *powers_kw, stays, self.tariff)

    @property
    def ports(self) -> int:
        """The most cars that are there at once."""
        if self.stays is None:
            return 0
        jobs = self.stays[self.stays.steps > 0].jobs
        steps = len(self.times) + 1
        change = np.bincount(jobs.first_step, None, steps) - np.bincount(
            jobs.last_step + 1, None, steps
        )
        return int(change.cumsum().max())

    @property
    def step_minutes(self) -> int:
        return (self.times[1] - self.times[0]) // pd.Timedelta(minutes=1)

    @cached_property
    def dates(self) -> np.ndarray:
        return self.times.tz_localize(None).to_numpy("datetime64[D]")

    @cached_property
    def prices(self) -> np.ndarray:
        """Import and export prices to a horizon past the last step, [G+H,2]; NaN if unknown."""
        times = with_horizon(self.times, self.step_minutes)
        return np.column_stack(step_prices(self.tariff, times, self.step_minutes))

    @cached_property
    def whole_days(self) -> np.ndarray:
        """The steps of the days that have solar, load and prices throughout."""
        known = np.isfinite(
            self.solar_kw + self.fixed_load_kw + self.prices[: len(self.times)].sum(-1)
        )
        return ~np.isin(self.dates, self.dates[~known])

    def readings(self) -> np.ndarray:
        """What the forecasts learn from, [G,5]: solar, load and `SiteJobs.arrivals`."""
        arrivals = np.zeros((len(self.times), 3))
        if self.stays is not None:
            arrivals = self.stays.arrivals(len(self.times), self.step_minutes / 60)
        return np.column_stack([self.solar_kw, self.fixed_load_kw, arrivals])

    def stays_within(self, kept: np.ndarray) -> SiteJobs | None:
        """The stays that lie wholly on these steps."""
        if self.stays is None:
            return None
        jobs = self.stays.jobs
        skipped = np.r_[0, np.cumsum(~kept)]
        ends = np.maximum(jobs.first_step, jobs.last_step) + 1
        return self.stays[skipped[ends] == skipped[jobs.first_step]]


def with_horizon(times: pd.DatetimeIndex, step_minutes: int) -> pd.DatetimeIndex:
    """The same grid, going on for as far as a forecast reaches."""
    steps = len(times) + HORIZON_DAYS * 1440 // step_minutes
    return pd.date_range(times[0], periods=steps, freq=pd.Timedelta(minutes=step_minutes))


def calendar_of(
    tariff: Tariff, times: pd.DatetimeIndex, step_minutes: int, prices: np.ndarray
) -> Calendar:
    """One site's calendar, with no axis for sites. `prices` reach a horizon past `times`."""
    per_day = 1440 // step_minutes
    steps = len(times)
    longer = with_horizon(times, step_minutes)
    clock = longer.tz_localize(None)
    minutes = (clock.hour * 60 + clock.minute).to_numpy()

    def steps_before(moments: pd.DatetimeIndex) -> np.ndarray:
        utc = localized(moments, str(times.tz))
        return -((times[0] - utc) // pd.Timedelta(minutes=step_minutes)).to_numpy()

    published = np.full(steps, len(longer))
    if (revealed_at := revealed_at_minutes(tariff)) is not None:
        days_known = pd.to_timedelta(1 + (minutes[:steps] >= revealed_at), "D")
        published = steps_before(clock[:steps].normalize() + days_known)
    next_month = pd.DatetimeIndex(clock[:steps].to_numpy("datetime64[M]") + 1)
    # A price that never comes is taken as the day before's, as one that is yet to come is.
    filled = pd.DataFrame(prices).groupby(np.arange(len(prices)) % per_day).ffill().ffill()
    return Calendar(
        prices=filled.fillna(0).to_numpy(),
        published=np.maximum(published - 1, per_day - 1),
        slot=minutes // step_minutes,
        demand_price=demand_prices(tariff, longer),
        month_steps_left=steps_before(next_month) - np.arange(steps),
    )


def issued_solar(forecasts: pd.DataFrame, times: pd.DatetimeIndex) -> IssuedSolar:
    """Rows of `issued`, `time` and `power_kw` on a grid. A row holds for its file's median step."""
    step = times[1] - times[0]
    spacings = (
        forecasts.groupby("issued")["time"].diff(),
        forecasts["time"].drop_duplicates().diff(),
    )
    length = next((median for x in spacings if pd.notna(median := x.abs().median())), step)
    parts = max(length // step, 1)
    rows = forecasts.loc[forecasts.index.repeat(parts)]
    position = ((rows["time"] - times[0]) // step).to_numpy() + np.arange(len(rows)) % parts
    known_from = -((times[0] - rows["issued"]) // step).to_numpy()
    width = 2 * HORIZON_DAYS * (pd.Timedelta(days=1) // step)
    cells = rows.assign(first=known_from, lead=(position - known_from).clip(-1, width))
    # Of two issues within one step the later counts; rows shorter than a step are averaged.
    means = cells.groupby(["first", "lead", "issued"])["power_kw"].mean()
    table = means.groupby(level=[0, 1]).last().unstack().reindex(columns=range(width))
    first = table.index.to_numpy()
    power_kw = table.to_numpy(float, copy=True)
    for issue, later in enumerate(np.diff(first).tolist(), 1):
        earlier_kw = power_kw[issue - 1, later:]
        own_kw = power_kw[issue, : len(earlier_kw)]
        own_kw[:] = np.where(np.isnan(own_kw), earlier_kw, own_kw)
    return IssuedSolar(first, power_kw)


@dataclass(frozen=True)
class Timeline:
    """Records of one length, and the steps of each that belong to a split, [S,G]."""

    records: Sequence[Record]
    kept: np.ndarray
    issued: IssuedSolar | None = None
    asked: np.ndarray | None = None  # the kept steps, and those that were lost to gaps
    held_out: np.ndarray | None = None  # the steps whose weather no site is trained on

    @property
    def wanted(self) -> np.ndarray:
        return self.kept if self.asked is None else self.asked

    @property
    def dates(self) -> np.ndarray:
        return np.stack([record.dates for record in self.records])

    def coverage(self) -> Coverage:
        """What is scored and what was lost, summed over sites."""
        days = skipped_days = bridged_steps = stays = stays_left_out = 0
        cut_kwh = 0.0
        for record, kept, wanted in zip(self.records, self.kept, self.wanted, strict=True):
            kept_days = len(np.unique(record.dates[kept]))
            days += kept_days
            skipped_days += len(np.unique(record.dates[wanted])) - kept_days
            bridged_steps += 0 if record.bridged is None else int(record.bridged[kept].sum())
            if record.stays is not None and (within := record.stays_within(kept)) is not None:
                scored = within[within.steps > 0]
                jobs = record.stays.jobs
                last_step = np.maximum(jobs.first_step, jobs.last_step)
                touching = wanted[jobs.first_step] | wanted[last_step]
                stays += len(scored.steps)
                stays_left_out += int(touching.sum()) - len(scored.steps)
                cut_kwh += float((scored.asked_kwh - scored.jobs.demand_kwh).sum())
        dates = self.dates[self.kept]
        return Coverage(
            first_day=str(dates.min()),
            last_day=str(dates.max()),
            sites=len(self.records),
            days=days / len(self.records),
            months=len(np.unique(dates.astype("datetime64[M]").astype(int) % 12)),
            skipped_days=skipped_days,
            bridged_steps=bridged_steps,
            stays=stays,
            stays_left_out=stays_left_out,
            cut_kwh=cut_kwh,
        )

    @cached_property
    def episodes(self) -> Episodes:
        """An episode for each site. A stay that touches a step that is left out is left out."""
        calendars = [calendar_of(x.tariff, x.times, x.step_minutes, x.prices) for x in self.records]
        history = History.empty(len(self.records), 1440 // self.records[0].step_minutes)
        readings = np.stack([record.readings() for record in self.records])
        forecasts = RunningMean(stacked(calendars), readings, history, issued=self.issued)

        steps = self.kept.sum(1)
        position = np.stack(
            [np.pad(x, (0, steps.max() - len(x)), "edge") for x in map(np.flatnonzero, self.kept)]
        )
        at = np.arange(len(steps))[:, None], position
        utc = [record.times.tz_convert(None).to_numpy("datetime64[s]") for record in self.records]
        time = np.stack(utc)[at]
        dates = self.dates[at]
        month = dates.astype("datetime64[M]")
        jobs, occupant = self._ports(steps.max())
        solar_kw = np.stack([record.solar_kw for record in self.records])[at]
        fixed_load_kw = np.stack([record.fixed_load_kw for record in self.records])[at]
        import_price, export_price = np.moveaxis(forecasts.calendar.prices[at], -1, 0)
        return Episodes(
            generation_kw=solar_kw - fixed_load_kw,
            import_price=import_price,
            export_price=export_price,
            slot=forecasts.calendar.slot[at],
            steps=steps,
            jobs=jobs,
            start=time[:, 0],
            solar_day=dates[:, 0],
            session_day=dates[:, 0],
            continuous=Continuous(
                time=time,
                solar_kw=solar_kw,
                fixed_load_kw=fixed_load_kw,
                occupant=occupant,
                demand_price=forecasts.calendar.demand_price[at],
                ends_month=np.pad(month[:, 1:] != month[:, :-1], [(0, 0), (0, 1)]),
                forecasts=forecasts,
                site_number=np.arange(len(steps)),
                position=position,
            ),
        )

    def accounts(self) -> list[Account]:
        """Each site's kept steps, as its supplier bills them."""
        held_out = np.zeros_like(self.kept) if self.held_out is None else self.held_out
        accounts = []
        for record, kept, unseen in zip(
            self.records, self.kept, np.broadcast_to(held_out, self.kept.shape), strict=True
        ):
            metered = Metered(
                record.dates[kept], record.solar_kw[kept], record.fixed_load_kw[kept], unseen[kept]
            )
            accounts.append(Account(record.name, record.tariff, record.times[kept], metered))
        return accounts

    def history_before(self, site: int) -> tuple[History, int]:
        """What one site's forecasts know as its first kept step begins, and that position."""
        record = self.records[site]
        first = int(self.kept[site].argmax())
        history = History.empty(1, 1440 // record.step_minutes)
        history.record(0, record.readings()[None, :first])
        return history, first

    def _ports(self, steps: int) -> tuple[Jobs, np.ndarray]:
        """All stays, [S,N], with their steps counted among the kept ones; and their ports."""
        by_site = []
        for record, kept in zip(self.records, self.kept, strict=True):
            stays = record.stays_within(kept) or SiteJobs(NO_JOB, np.zeros(1))
            jobs = stays[stays.steps > 0].jobs
            skipped = np.cumsum(~kept)[jobs.first_step]
            by_site.append(
                replace(
                    jobs,
                    first_step=jobs.first_step - skipped,
                    last_step=jobs.last_step - skipped,
                    stated_step=jobs.stated_step - skipped,
                )
            )
        ports = [occupants(jobs, steps) for jobs in by_site]
        most_ports = max(x.shape[1] for x in ports)
        columns = 1 + max(len(x.max_kw) for x in by_site)
        tables = (
            np.stack(
                [
                    np.r_[vars(jobs)[name], unused.repeat(columns - len(jobs.max_kw))]
                    for jobs in by_site
                ]
            )
            for name, unused in vars(NO_JOB).items()
        )
        padded = [
            np.pad(x, [(0, 0), (0, most_ports - x.shape[1])], constant_values=-1) for x in ports
        ]
        return Jobs(*tables), np.stack(padded)
