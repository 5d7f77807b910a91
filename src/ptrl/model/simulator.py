"""The one simulator: observe, step and roll out, for training, evaluation and live control.

It pays for energy at each step's prices, and for demand charges as the month's peak rises. The rest
of a supplier's bill depends on the meter alone, and is added afterwards by `tariffs.bill`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from ptrl.model.arrays import Array, as_numpy, like, map_arrays, namespace, row_sums
from ptrl.model.connections import ConnectionsByStep
from ptrl.model.episodes import Episodes
from ptrl.model.feasibility import feasible
from ptrl.model.meter import metered, payment_and_peaks
from ptrl.model.observation import Memory, Observation
from ptrl.model.peaks import DemandMeter, Tally
from ptrl.model.policy import Action, Policy
from ptrl.model.site import Site
from ptrl.model.stores import advance, missed_kwh


@dataclass(frozen=True)
class State:
    """What one step leaves to the next."""

    step: int
    level_kwh: Array  # [B,N]; a car's is minus its remaining demand
    peak_kw: Array  # [B,P]: the highest peak that costs no more, for each demand charge
    memory: Memory = field(default_factory=dict)  # the policy's
    tally: Tally | None = None  # under a demand window, several daily peaks or steps


@dataclass(frozen=True)
class Outcome:
    """One step of a batch: the action as carried out, its money and power [B], and where it led."""

    action: Action
    utility: Array
    payment: Array
    penalty: Array
    wear: Array
    end_value: Array
    unmet_kwh: Array
    grid_kw: Array  # positive when importing
    curtailed_kw: Array
    state: State
    unmet_heat_kwh: Array | None = None  # the heat stores' part of `unmet_kwh`, if there are any
    carbon_cost: Array | None = None  # if carbon has a price; `payment` holds none of it

    @property
    def reward(self) -> Array:
        """U(d) − P(z) − q(y), less wear and carbon's cost, plus what the stores hold at the end."""
        reward = self.utility - self.payment - self.penalty - self.wear + self.end_value
        return reward if self.carbon_cost is None else reward - self.carbon_cost


class Simulator:
    """A site's episodes, a step at a time. It changes nothing: each call gives new arrays.

    Given tensors (`as_tensors`), it gives tensors, so a reward has a gradient in every earlier
    action and level.
    """

    def __init__(self, site: Site, episodes: Episodes) -> None:
        self.site = episodes.site_or(site)
        self.episodes = episodes
        self._connections = ConnectionsByStep(self.site, episodes)

    def start(self) -> State:
        """The state before the first step: each store at its initial level, and any peaks."""
        span = self.episodes.continuous
        level_kwh = self._connections.at(0).stores.initial_kwh
        if span is None:
            return State(0, level_kwh, level_kwh[:, :0])
        no_peak_kw = 0 * span.demand_price[:, 0]
        if span.demand is None:
            return State(
                0, level_kwh, span.earlier.peaks_kw[..., 0] if span.earlier else no_peak_kw
            )
        rule = span.demand.rule
        tally = span.earlier or Tally.at_level(no_peak_kw, rule.peaks)
        return State(0, level_kwh, rule.free_kw(tally.peaks_kw), tally=tally)

    def observe(self, state: State, numbers: np.ndarray | None = None) -> Observation:
        """What a controller may know in this state. `numbers` names the rows, if not 0, 1, …"""
        episodes, now = self.episodes, state.step
        xp = namespace(state.level_kwh)
        table = self._connections.at(now)
        connected = (table.first_step <= now) & (table.last_step >= now)
        stores, level_kwh = table.stores, state.level_kwh
        if (arrives := table.first_step == now).any():
            level_kwh = xp.where(arrives, stores.initial_kwh, level_kwh)
        ports = slice(None), slice(episodes.ports)
        steps_left = table.stated_step[ports] + (1 - now)
        if not connected.all():
            stores = stores.emptied_unless(connected)
            level_kwh = level_kwh * connected
            steps_left = steps_left * connected[ports]

        reading_kw = episodes.generation_kw if episodes.reading_kw is None else episodes.reading_kw
        generation_kw = reading_kw[:, now]
        heat = excess_solar_kw = demand = None
        if span := episodes.continuous:
            where = as_numpy(span.site_number), as_numpy(span.position[:, now])
            ahead = span.forecasts.at(*where)
            known = ahead.import_price, ahead.export_price, ahead.slot
            import_price, export_price, slot = (like(generation_kw, series) for series in known)
            horizon = xp.full_like(episodes.steps, slot.shape[1])
            solar_kw = span.solar_kw[:, now]
            demand_price = span.demand_price[:, now]
            if span.demand:
                tally = state.tally or Tally.at_level(state.peak_kw, span.demand.rule.peaks)
                demand = DemandMeter(span.demand[:, now], tally)
            if self.site.heat_stores:
                assert span.heat is not None
                heat = span.heat.at(*where, steps=slot.shape[1])
                present = heat.draw_kw[..., 0], heat.cop[..., 0]
                stores = stores.with_heat(*(like(generation_kw, values) for values in present))
            if self.site.inverter_kw is not None:
                excess_solar_kw = (solar_kw - self.site.inverter_kw).clip(min=0)
                solar_kw = solar_kw - excess_solar_kw
                generation_kw = generation_kw - excess_solar_kw
        else:  # a session's prices are known to its end, and it has no demand charge
            ahead = None
            known = episodes.import_price, episodes.export_price, episodes.slot
            import_price, export_price, slot = (series[:, now:] for series in known)
            horizon = xp.maximum(episodes.steps - now, xp.max(steps_left, axis=-1))
            solar_kw = generation_kw.clip(min=0)
            demand_price = state.peak_kw
        return Observation(
            site=self.site,
            step=now,
            episode=np.arange(len(episodes)) if numbers is None else numbers,
            generation_kw=generation_kw,
            import_price=import_price,
            export_price=export_price,
            slot=slot,
            horizon=horizon,
            known_periods=episodes.periods,
            stores=stores,
            level_kwh=level_kwh,
            steps_left=steps_left,
            solar_kw=solar_kw,
            peak_kw=state.peak_kw,
            demand_price=demand_price,
            ahead=ahead,
            memory=state.memory,
            heat=heat,
            excess_solar_kw=excess_solar_kw,
            demand=demand,
        )

    def step(self, observation: Observation, action: Action) -> Outcome:
        """Carry out as much of the action as is feasible, and bill it on the true generation."""
        site, episodes, now = self.site, self.episodes, observation.step
        stores, hours = observation.stores, site.step_hours
        memory = observation.memory if action.memory is None else dict(action.memory)
        action = feasible(observation, action)
        assert action.loads_kw is not None
        power_kw = action.stores_kw(site)
        level_kwh = advance(stores, observation.level_kwh, power_kw, hours)

        # A store is settled as it leaves: a car pays for what it lacks, a battery earns its gain.
        nothing = namespace(level_kwh).zeros_like(observation.generation_kw)
        unmet_kwh = penalty = end_value = wear = nothing
        if (leaves := self._connections.at(now).last_step == now).any():
            lacking_kwh = 0 - observation.of_ports(level_kwh) * observation.of_ports(leaves)
            unmet_kwh = row_sums(lacking_kwh)
            penalty = row_sums(site.penalty(lacking_kwh))
            if site.stationary:
                end_value = row_sums(stores.end_value * (level_kwh - stores.initial_kwh) * leaves)
        unmet_heat_kwh = None
        if site.heat_stores:
            lacking_kwh = missed_kwh(stores, observation.level_kwh, power_kw, hours)
            unmet_heat_kwh = row_sums(lacking_kwh)
            unmet_kwh = unmet_kwh + unmet_heat_kwh
            penalty = penalty + row_sums(stores.shortfall_price * lacking_kwh)
        if stores.any_wear:
            wear = row_sums(stores.wear_price * stores.given_kw(power_kw)) * hours

        used_kw = row_sums(power_kw) + row_sums(action.loads_kw)
        net_kw = used_kw - episodes.generation_kw[:, now]
        if observation.excess_solar_kw is not None:
            net_kw = net_kw + observation.excess_solar_kw
        grid_kw, curtailed_kw = metered(observation, net_kw, power_kw)
        payment, peak_kw, tally = payment_and_peaks(observation, grid_kw)
        if (span := episodes.continuous) and peak_kw.shape[-1] and not tally:
            peak_kw = peak_kw * ~span.ends_month[:, now, None]
        carbon_cost = None
        if span and span.carbon_cost_per_kwh is not None:
            carbon_cost = span.carbon_cost_per_kwh[:, now] * grid_kw * hours
            payment = payment - carbon_cost
        return Outcome(
            action=action,
            utility=observation.loads.utility_per_hour(action.loads_kw) * hours,
            payment=payment,
            penalty=penalty,
            wear=wear,
            end_value=end_value,
            unmet_kwh=unmet_kwh,
            grid_kw=grid_kw,
            curtailed_kw=curtailed_kw,
            state=State(now + 1, level_kwh, peak_kw, memory, tally),
            unmet_heat_kwh=unmet_heat_kwh,
            carbon_cost=carbon_cost,
        )

    def _keep_first(self, rows: int) -> None:
        self.episodes = self.episodes[:rows]
        self._connections.keep_first(rows)


def roll_out(
    policy: Policy,
    site: Site,
    episodes: Episodes,
    numbers: np.ndarray | None = None,
    *,
    state: State | None = None,
    stop: int | None = None,
) -> Iterator[tuple[Observation, Outcome]]:
    """Each step of episodes that are sorted longest first. The batch shrinks as they end.

    It runs from `state`, by default the first, until before step `stop`, which ends no episode.
    """
    lengths = as_numpy(episodes.steps).clip(0, stop)
    assert (np.diff(lengths) <= 0).all(), "episodes must come longest first"
    numbers = np.arange(len(lengths)) if numbers is None else numbers
    simulator = Simulator(site, episodes)
    state = state or simulator.start()
    steps = np.arange(state.step, lengths[0])
    for running in np.searchsorted(-lengths, -steps).tolist():
        if running < len(numbers):
            simulator._keep_first(running)
            numbers = numbers[:running]
            state = map_arrays(state, itemgetter(slice(running)))
        observation = simulator.observe(state, numbers)
        outcome = simulator.step(observation, policy.act(observation))
        yield observation, outcome
        state = outcome.state
