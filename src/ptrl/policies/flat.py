"""Any household as one vector of features and one of actions, which is what Gymnasium deals in.

With one car under sessions they are the built-in networks' own. Otherwise each charging port has a
block of both, in order, and the site's block comes last. docs/environment.md lists every entry.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptrl.errors import InputError
from ptrl.model.generation import Outlook
from ptrl.model.site import Site
from ptrl.model.threshold_rule import needed_kw
from ptrl.model.types import Action, Observation
from ptrl.policies.controls import CONTROLS
from ptrl.policies.features import SCALE_HOURS
from ptrl.policies.fleet import in_slots
from ptrl.policies.network import Interface
from ptrl.policies.stores.features import car_features, site_features
from ptrl.policies.stores.policy import OUTPUTS, PER_STORE, shifted_action
from ptrl.policies.stores.situation import Situation

ACTIONS = {"raw": "raw", "thresholds": "window", "charge": "charge", "paper": "whole_range"}


def has_ports(site: Site) -> bool:
    return site.many_jobs or site.continuous


@dataclass(frozen=True)
class FlatInterface:
    features: str
    actions: str
    ports: int
    charger_kw: float  # the unit of power
    price: float  # the unit of price
    outlook: Outlook | None  # under sessions

    def inputs(self, seen: Observation) -> np.ndarray:
        """[B,F]."""
        if not has_ports(seen.site):
            return self._interface.inputs(seen)[:, 0].astype(np.float32)
        if seen.steps_left[:, self.ports :].any():
            raise InputError(
                f"This policy has {self.ports} charging ports, and this scenario needs more."
            )
        of_ports, of_site = (self._plain if self.features == "plain" else self._rich)(seen)
        of_ports = _with_ports(of_ports, self.ports).reshape(len(of_site), -1)
        return np.concatenate([of_ports, of_site], axis=1, dtype=np.float32)

    def outputs(self, site: Site) -> int:
        if not has_ports(site):
            return self._interface.outputs(site)
        per_port, of_site = self._sizes(site)
        return self.ports * per_port + of_site

    def act(self, seen: Observation, outputs: np.ndarray) -> Action:
        """`outputs` [B,A] are cut to [−1, 1]."""
        site = seen.site
        if not has_ports(site):
            return self._interface.act(seen, outputs[:, None])
        outputs, end = outputs.clip(-1, 1), self.ports * self._sizes(site)[0]
        of_ports = outputs[:, :end].reshape(len(outputs), self.ports, -1)
        of_ports, of_site = _with_ports(of_ports, seen.max_kw.shape[1]), outputs[:, end:]
        if self.actions == "thresholds" and site.continuous:
            return _shifted(seen, self._situation(seen), of_ports, of_site)
        if self.actions == "thresholds":
            return _windowed(seen, of_ports, of_site)
        battery_kw = site.battery and of_site[:, -1] * site.battery.max_kw
        if self.actions == "raw":
            low_kw, high_kw = -seen.discharge_kw, seen.max_kw
            loads_kw = _between(0, seen.loads.max_kw, of_site[:, : site.loads.count])
        else:
            low_kw, high_kw, loads_kw = needed_kw(seen), seen.most_kw, None
            if seen.discharge_kw.any():
                low_kw = np.where(low_kw > 0, low_kw, -seen.most_given_kw)
        return Action(_between(low_kw, high_kw, of_ports[..., 0]), loads_kw, battery_kw)

    @cached_property
    def _interface(self) -> Interface:
        assert self.outlook is not None
        return Interface(self.features, ACTIONS[self.actions], self.outlook)

    def _situation(self, seen: Observation) -> Situation:
        """A step's features and its action share the thresholds, which are most of its work."""
        last_seen, now = vars(self).get("_last", (None, None))
        if last_seen is not seen:
            vars(self)["_last"] = seen, (now := Situation.of(seen))
        return now

    def _sizes(self, site: Site) -> tuple[int, int]:
        """Of a port's block of actions, and of the site's."""
        battery = site.battery is not None
        if self.actions != "thresholds":
            return 1, site.loads.count * (self.actions == "raw") + battery
        return (PER_STORE, OUTPUTS - PER_STORE) if site.continuous else (3, 1 + 5 * battery)

    def _plain(self, seen: Observation) -> tuple[np.ndarray, np.ndarray]:
        site, unit_kw = seen.site, self.charger_kw
        of_ports = np.empty((*seen.max_kw.shape, 2), np.float32)
        of_ports[..., 0] = seen.remaining_kwh / (unit_kw * SCALE_HOURS)
        of_ports[..., 1] = seen.steps_left * (site.step_hours / 12)
        of_site = [
            seen.generation_kw / unit_kw,
            seen.slot[:, 0] % site.steps_per_day / site.steps_per_day,
            *(price / self.price for price in seen.prices),
        ]
        if site.battery:
            of_site.append(seen.stored_kwh / site.battery.capacity_kwh)
        if seen.ahead and seen.peak_kw.shape[1]:
            month_left = seen.ahead.month_steps_left / (30 * site.steps_per_day)
            of_site += [seen.peak_kw / unit_kw, seen.demand_price > 0, month_left]
        return of_ports, np.column_stack(of_site)

    def _rich(self, seen: Observation) -> tuple[np.ndarray, np.ndarray]:
        if seen.site.continuous:
            now = self._situation(seen)
            return car_features(now), site_features(now)
        slots = in_slots(seen, self._interface.inputs(seen)[:, 0].astype(np.float32))
        return slots[:, :-1], slots[:, -1]


@dataclass(frozen=True)
class FlatPolicy:
    interface: FlatInterface
    predict: Callable[[np.ndarray], np.ndarray]

    def act(self, observation: Observation) -> Action:
        inputs = self.interface.inputs(observation)
        outputs = np.asarray(self.predict(inputs), dtype=float)
        if outputs.shape != (shape := (len(inputs), self.interface.outputs(observation.site))):
            raise InputError(
                f"as_policy's function must give actions of shape {shape}, not {outputs.shape}."
            )
        return self.interface.act(observation, outputs)


def _between(low: np.ndarray | float, high: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    return low + (0.5 + 0.5 * outputs) * (high - low)


def _with_ports(blocks: np.ndarray, ports: int) -> np.ndarray:
    """Splits, and live states, differ in how many ports they show. The further ones are empty."""
    if blocks.shape[1] >= ports:
        return blocks[:, :ports]
    padded = np.zeros((len(blocks), ports, blocks.shape[2]), blocks.dtype)
    padded[:, : blocks.shape[1]] = blocks
    return padded


def _windowed(seen: Observation, of_ports: np.ndarray, of_site: np.ndarray) -> Action:
    """The control `window` takes rows of one width, of which each uses only some columns."""
    control = CONTROLS["window"]
    shares = np.zeros((control.size(seen.site), len(of_site), of_ports.shape[1] + 1))
    shares[[0, 1, 3], :, :-1] = np.moveaxis(0.5 + 0.5 * of_ports, -1, 0)
    shares[[2, *range(4, len(shares))], :, -1] = 0.5 + 0.5 * of_site.T
    return control.act(seen, np.moveaxis(shares, 0, -1))


def _shifted(
    seen: Observation, now: Situation, of_ports: np.ndarray, of_site: np.ndarray
) -> Action:
    """The stores' policy, with these shifts in place of its network's."""
    rows = np.hstack([of_ports[:, 0], of_site])
    if of_ports.shape[1] > 1:
        site, port = np.nonzero(now.seen.waiting)
        rows = np.vstack([rows, np.hstack([of_ports[site, port], of_site[site]])])
    return shifted_action(seen, now, rows)
