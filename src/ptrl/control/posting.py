"""Control of loads by a posted price, for a controller that cannot set them or see their utility.

A step has three moves. The controller posts the site's marginal price, by what it believes. The
loads answer. The charger then takes up the surprise, as far as the policy's thresholds allow.
"""

from dataclasses import dataclass, replace

import numpy as np

from ptrl.control.estimation import DemandEstimate
from ptrl.model.arrays import between
from ptrl.model.feasibility import feasible
from ptrl.model.loads import Loads
from ptrl.model.threshold_rule import ThresholdPolicy, threshold_rule
from ptrl.model.types import Action, Observation, Policy


@dataclass(frozen=True)
class Posting:
    """A price for the loads, and the band in which one charger holds the meter at zero, [B]."""

    price: np.ndarray
    charge_kw: np.ndarray  # if the loads answer as believed
    least_kw: np.ndarray
    most_kw: np.ndarray


def post(policy: Policy, believed: Observation) -> Posting:
    """The band is from v⁺ to v⁻ (Theorem 1). A policy without thresholds keeps its one power."""
    if isinstance(policy, ThresholdPolicy) and (ladder := policy.ladder(believed)):
        charge_kw = threshold_rule(believed, ladder).charge_kw
        least_kw, most_kw = ladder.import_kw, ladder.export_kw
    else:
        charge_kw = least_kw = most_kw = feasible(believed, policy.act(believed)).charge_kw
    price = marginal_price(believed, charge_kw[:, 0])
    return Posting(price, charge_kw[:, 0], least_kw[:, 0], most_kw[:, 0])


def marginal_price(observation: Observation, charge_kw: np.ndarray) -> np.ndarray:
    return between(
        observation.loads.price_of(observation.generation_kw - charge_kw), *observation.prices[::-1]
    )


@dataclass
class PostedPrices:
    """A controller and the loads that answer it, as one policy for the simulator.

    Only this class holds the truth: the controller is shown the believed loads, and then the use.
    Noise is use that is worth nothing, so the episodes must bill it, as they do inflexible load.
    """

    controller: Policy
    believed: Loads
    noise_kw: np.ndarray  # [B,T,K]

    def act(self, observation: Observation) -> Action:
        site = replace(observation.site, loads=self.believed)
        posting = post(self.controller, replace(observation, site=site))
        wanted_kw = observation.loads.demand_kw(posting.price)
        used_kw = wanted_kw + self.noise_kw[observation.episode, observation.step]
        self.notice(observation, posting.price, used_kw)
        spare_kw = observation.generation_kw - used_kw.sum(-1)
        return Action(between(spare_kw, posting.least_kw, posting.most_kw)[:, None], wanted_kw)

    def notice(self, observation: Observation, price: np.ndarray, used_kw: np.ndarray) -> None:
        """These beliefs are fixed."""


@dataclass
class EstimatingPrices(PostedPrices):
    """The same at one site, a batch of one, whose beliefs follow each answer."""

    estimate: DemandEstimate
    posted: list[float]

    def notice(self, observation: Observation, price: np.ndarray, used_kw: np.ndarray) -> None:
        per_day, hours = observation.site.steps_per_day, observation.site.step_hours
        share_of_day = observation.slot.item(0) % per_day / per_day
        self.estimate = self.estimate.after(share_of_day, price.item(), used_kw[0], hours)
        self.believed = self.estimate.loads(per_day)
        self.posted.append(price.item())
