"""Train the policy of agent=pretrained on random tariffs and sizes, and write it into the package.

    python scripts/pretrain.py [energy] [peak]

Its sites are made from the standard years' training homes alone, outside their held-out weeks, and
from prices before August 2022. The checkpoint is picked on sites made from the validation homes.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import ptrl
from ptrl.control.stores.pretrained import PATHS, save_pretrained, sizes_of
from ptrl.data import embedded
from ptrl.data.days import with_step
from ptrl.learning.pathwise import PathwiseLearner, SegmentDataModule
from ptrl.learning.spans import Spans
from ptrl.learning.training import Hparams
from ptrl.model.episodes import Episodes
from ptrl.model.loads import Loads
from ptrl.model.pieces import simulate_in_pieces
from ptrl.model.site import GridConnection, Penalty, Site
from ptrl.model.stores import Battery
from ptrl.scenario.episode_jobs import Charger, localized
from ptrl.scenario.habit import Habit
from ptrl.scenario.record import Record
from ptrl.scenario.site_jobs import SiteJobs
from ptrl.scenario.standard_years import HOMES, on_grid
from ptrl.scenario.timeline import Timeline
from ptrl.tariffs.prices import MixedTariff
from ptrl.tariffs.terms import Terms

ZONE = "Europe/Amsterdam"
DAYS = 56  # of each site: the forecasts warm up, then one calendar month is played
ORDINARY = 0.45  # the share of sites as they were measured, with a commuter and common sizes
PRICE = 0.3  # roughly; the network sees only ratios of prices
HPARAMS = Hparams(
    hidden_sizes=[64, 64],
    actor_lr=1.5e-3,
    batch_size=128,
    temperature=1e-3,
    output_scale=0.02,
    max_hours=48,
)


class RandomSites:
    """Batches of sites that share their equipment, and differ in all else."""

    def __init__(self, kind, homes, seed):
        self.capped = kind == "peak"
        self.rng = np.random.default_rng(seed)
        measured = embedded.home_days_kw()
        self.homes = [measured[home] for home in homes]
        path = str(embedded.FOLDER / "dutch_prices.csv.gz")
        self.spot = ptrl.tariff_from_file(path=path, timezone=ZONE, export_price="import")

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high):
        """A draw that is uniform in its logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def batch(self, number, count):
        """Batches take the kinds of site in turn, so that every stretch of training has each."""
        minutes = {5: 30, 10: 30, 15: 15}.get(number % 16, 60)
        demand_charge, discharges = self.capped and number % 5 > 0, number % 7 == 3
        limited = self.capped and (not demand_charge or number % 9 == 2)
        max_kw = self.rng.choice([3.7, 7.2, 7.2, 11, 22])
        charger = Charger(max_kw, efficiency=self.rng.choice([1, 0.9]))
        if discharges:
            wear_price = self.rng.uniform(0, 0.2) * PRICE
            charger = replace(
                charger,
                discharge_kw=min(max_kw, 7.2),
                spare_kwh=self.rng.uniform(5, 30),
                wear_price=wear_price,
            )
        grid = GridConnection(
            import_limit_kw=self.between(3, 12) if limited else None,
            export_limit_kw=self.rng.choice([0, 1.5, 4]) if self.chance(0.2) else None,
            curtail=True,
        )
        battery = None if number % 11 == 6 else self.battery()
        site = Site(minutes, Loads.none(), Penalty(5.0), None, battery, grid=grid, continuous=True)
        records, kept = zip(
            *(self.record(minutes, charger, demand_charge, battery is None) for _ in range(count)),
            strict=True,
        )
        return site, Timeline(records, np.stack(kept)).episodes

    def battery(self):
        """One of today's common home batteries, or one of any size, speed and wear."""
        if self.chance(ORDINARY):
            capacity_kwh, efficiency = self.between(9, 16), self.rng.uniform(0.93, 0.97)
            max_kw = capacity_kwh * self.between(0.3, 0.55)
            return Battery(capacity_kwh, capacity_kwh / 2, max_kw, *[efficiency] * 2, 0.6 * PRICE)
        capacity_kwh, efficiency = self.between(3, 28), min(self.rng.uniform(0.9, 1.02), 1)
        max_kw = capacity_kwh * (2 if self.chance(0.1) else self.between(0.2, 1))
        wear_price = self.rng.uniform(0, 0.2) * PRICE * self.chance(0.3)
        return Battery(
            capacity_kwh,
            capacity_kwh / 2,
            max_kw,
            efficiency,
            efficiency,
            0.6 * PRICE,
            0,
            wear_price,
        )

    def record(self, minutes, charger, demand_charge, needs_car):
        """One site's days, and the steps among them that are played."""
        rng, per_day = self.rng, 1440 // minutes
        # Day 0 of a home's year is a Monday. Months are counted in the year that it moves to.
        first = pd.offsets.Week(weekday=0).rollback(pd.Timestamp(rng.integers(2015, 2022), 8, 1))
        month = pd.Period(first + pd.Timedelta(days=rng.integers(55, 333)), "M")
        days = np.arange(-DAYS, 0) + (month.end_time - first).days + 2
        days, dates = days % 364, first + pd.to_timedelta(days, "D")
        solar, load = (
            x.iloc[days].set_axis(dates) for x in self.homes[rng.integers(len(self.homes))]
        )
        if ordinary := self.chance(ORDINARY):
            solar = solar * self.between(4, 8)
        else:
            solar = solar.mul(self.clouds(), axis=0) * self.between(1.5, 12) * self.chance(0.9)
            load = load * self.between(0.4, 1.7)
        solar, load = with_step(solar, minutes), with_step(load, minutes)
        if not ordinary and self.chance(0.5):  # other households keep other hours
            load[:] = np.roll(load.to_numpy(), rng.integers(-2, 4) * 60 // minutes)
        if minutes < 60:  # the hourly means hide kettles and passing clouds
            solar, load = (
                x * rng.gamma(shape, 1 / shape, x.shape) for x, shape in ((solar, 40), (load, 6))
            )
        (times, solar_kw), (_, load_kw) = (on_grid(x, ZONE) for x in (solar, load))
        stays = None
        if needs_car or self.chance(0.75):
            habit = self.commuter() if ordinary else self.chance(0.35) and self.habit()
            diary = habit.diary(dates, ZONE, rng) if habit else self.irregular(dates)
            stays = SiteJobs.of(diary, times, charger, False)
        steps = DAYS * per_day - 2 * per_day // 24  # one length, whether or not the clocks change
        stays = stays and stays[stays.jobs.stated_step.clip(min=stays.jobs.first_step) < steps]
        record = Record(
            "", times[:steps], solar_kw[:steps], load_kw[:steps], stays, self.tariff(demand_charge)
        )
        clock = pd.DatetimeIndex(record.dates)
        held_out = days[(clock - dates[0]).days] // 7 % 4 == 3
        return record, (clock.to_period("M") == month) & ~held_out

    def clouds(self):
        """Each day's share of California's sun, in a climate that is up to much less steady."""
        weather, keep = self.rng.normal(size=DAYS), self.rng.uniform(0.1, 0.6)
        for day in range(1, DAYS):
            weather[day] = keep * weather[day - 1] + np.sqrt(1 - keep**2) * weather[day]
        depth = self.rng.uniform(0, 0.9) * self.chance(0.85)
        return 1 - depth / (1 + np.exp(2.5 * weather + self.rng.uniform(-1, 2)))

    def commuter(self):
        """A driver who comes home in the early evening and leaves in the morning."""
        rng, demand_kwh = self.rng, self.between(7, 14)
        hours = (
            rng.integers(17, 20),
            rng.integers(7, 9),
            rng.integers(11, 15),
            rng.integers(9, 12),
        )
        arrival, departure, *weekend = (f"{hour}:00" for hour in hours)
        spreads = rng.uniform(30, 70), demand_kwh * rng.uniform(0.2, 0.4)
        return Habit(arrival, departure, demand_kwh, *weekend, *spreads, rng.uniform(5, 7))

    def habit(self):
        """A driver with other regular hours, by night or by day."""
        rng, by_day = self.rng, self.chance(0.15)
        hours = (
            (rng.integers(8, 12), rng.integers(15, 19))
            if by_day
            else (rng.integers(15, 22), rng.integers(6, 11))
        )
        weekend = (rng.integers(11, 19), rng.integers(9, 12)) if self.chance(0.7) else hours
        arrival, departure, *weekend = (f"{hour}:00" for hour in (*hours, *weekend))
        demand_kwh = self.between(5, 30)
        spreads = rng.uniform(30, 180), demand_kwh * rng.uniform(0.2, 0.5)
        return Habit(
            arrival,
            departure,
            demand_kwh,
            *weekend,
            *spreads,
            min(7, self.between(25, 80) / demand_kwh),
        )

    def irregular(self, dates):
        """The sessions of a driver who plugs in at any hour, for an hour or for days."""
        rng = self.rng
        dates = dates[rng.random(len(dates)) < rng.uniform(0.2, 0.95)]
        hour = rng.normal(rng.uniform(14, 21), rng.uniform(1.5, 4.5), len(dates))
        stay_h, demand_kwh = (
            median * rng.lognormal(0, rng.uniform(0.3, 0.9), len(dates))
            for median in (self.between(5, 16), self.between(4, 22))
        )
        arrival = localized(dates + pd.to_timedelta((60 * hour).round(), "min"), ZONE).sort_values()
        leaves = arrival + pd.to_timedelta((60 * stay_h).round(), "min")
        next_arrival = arrival[1:].append(leaves[-1:])
        departure = leaves.where(leaves < next_arrival, next_arrival)
        return pd.DataFrame(
            {
                "arrival": arrival,
                "departure": departure,
                "stated_departure": departure,
                "demand_kwh": demand_kwh.clip(max=70),
            }
        )

    def tariff(self, demand_charge):
        """Flat, day-ahead or by time of use."""
        rng, terms = self.rng, {}
        if demand_charge:
            terms["demand_price"] = PRICE * self.between(6, 70)
        if demand_charge and self.chance(0.3):
            return ptrl.TimeOfUse(PRICE, PRICE * rng.uniform(0, 0.5), **terms)
        if self.chance(0.45):
            terms["revealed_at"] = "13:00"
            markup, fees = rng.uniform(1, 1.25), self.between(0.03, 0.2)
            export_price = self.spot if self.chance(0.7) else rng.uniform(0, 0.6) * fees
            return MixedTariff(self.spot, export_price, fees, 0.0, markup, terms=Terms.parse(terms))
        periods, price = [], PRICE * rng.uniform(0.8, 1.2)
        if self.chance(0.7):
            hours = f"{rng.choice([22, 23, 0, 1]):02}:00-{rng.integers(5, 8):02}:00"
            periods.append({"hours": hours, "import_price": price * rng.uniform(0.25, 0.85)})
        if self.chance(0.6):
            hours = f"{rng.integers(14, 18)}:00-{rng.integers(19, 22)}:00"
            peak = {"hours": hours, "import_price": price * rng.uniform(1.1, 2.2)}
            periods.append(peak | ({"weekdays": "mon-fri"} if self.chance(0.4) else {}))
        lowest = min([price, *(period["import_price"] for period in periods)])
        export_price = lowest * rng.uniform(0, 0.95) * self.chance(0.8)
        return ptrl.TimeOfUse(price, export_price, periods, **terms)


@dataclass(frozen=True)
class OneBatch:
    """As much of a scenario as a task needs to size its network."""

    site: Site
    spans: Episodes

    def sample(self, count, rng, most_steps):
        return self.spans


def scorer(batches):
    """The mean reward an hour, in each site's own units of price and power."""

    def score(policy):
        rewards = []
        for site, spans in batches:
            units = Spans(site, spans)
            scale = units.unit_price * units.unit_kw * spans.steps * site.step_hours
            rewards.append(simulate_in_pieces(policy, site, spans).reward / scale)
        return {"reward": float(np.mean(rewards))}

    return score


def pretrain(kind, updates, batches):
    """The network of this kind, after so many updates that take turns among the batches."""
    train, validation = (
        RandomSites(kind, HOMES[split], seed) for seed, split in enumerate(("train", "validation"))
    )
    drawn = [train.batch(number, 8) for number in range(batches)]
    task = ptrl.Task(OneBatch(*drawn[0]), "stores", "clearing")
    sizes = pd.concat(pd.DataFrame(sizes_of(*batch)) for batch in drawn)
    print(sizes.where(sizes > 0).quantile([0.01, 0.99]).T.round(2), flush=True)
    training = ptrl.Training(
        episodes=updates * HPARAMS.batch_size,
        seed=0,
        validate=scorer([validation.batch(number, 10) for number in range(10)]),
        hparams=HPARAMS,
        validations=4,
        on_score=lambda point: print(point, flush=True),
    )
    data = SegmentDataModule(task, training, [Spans(*batch) for batch in drawn])
    return ptrl.fit_learner(PathwiseLearner(ptrl.Actor(task, training), data)).network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(PATHS), help="by default, both networks")
    parser.add_argument("--updates", type=int, default=1040)
    parser.add_argument("--batches", type=int, default=80, help="of 8 sites each")
    given = parser.parse_args()
    for kind in given.kinds:
        save_pretrained(pretrain(kind, given.updates, given.batches), PATHS[kind])
