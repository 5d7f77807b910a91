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
from ptrl.model.observation import Memory, Observation
from ptrl.model.policy import Action, Policy
from ptrl.model.threshold_rule import ThresholdPolicy, threshold_rule

CAR = 0  # the column of the one job
# The names in an estimating controller's memory, apart from any that its policy may use.
GRAM = "estimate.gram"
MOMENTS = "estimate.moments"
POSTED = "estimate.posted_price"
ESTIMATE_MEMORY = (GRAM, MOMENTS, POSTED)


@dataclass(frozen=True)
class Posting:
    """A price for the loads, and the band in which one charger holds the meter at zero, [B]."""

    price: np.ndarray
    charge_kw: np.ndarray  # if the loads answer as believed
    least_kw: np.ndarray
    most_kw: np.ndarray
    memory: Memory  # the policy's own, for its next step


def post(policy: Policy, believed: Observation) -> Posting:
    """The band is from v⁺ to v⁻ (Theorem 1). A policy without thresholds keeps its one power."""
    memory = believed.memory
    if isinstance(policy, ThresholdPolicy) and (ladder := policy.ladder(believed)):
        charge_kw = threshold_rule(believed, ladder).charge_kw
        least_kw = ladder.import_kw
        most_kw = ladder.export_kw
    else:
        action = policy.act(believed)
        charge_kw = least_kw = most_kw = feasible(believed, action).charge_kw
        memory = action.memory or memory
    price = marginal_price(believed, charge_kw[:, CAR])
    return Posting(price, charge_kw[:, CAR], least_kw[:, CAR], most_kw[:, CAR], memory)


def marginal_price(observation: Observation, charge_kw: np.ndarray) -> np.ndarray:
    """The price at which the loads use what the car leaves of the generation, within [π⁻, π⁺]."""
    import_price, export_price = observation.prices
    balancing_price = observation.loads.price_of(observation.generation_kw - charge_kw)
    return between(balancing_price, export_price, import_price)


@dataclass(frozen=True)
class Believing:
    """A policy that is shown these loads in place of the true ones."""

    policy: Policy
    loads: Loads

    def believed(self, observation: Observation) -> Observation:
        """What the policy is shown."""
        return _with_loads(observation, self.loads)

    def act(self, observation: Observation) -> Action:
        """The policy's action, had the loads been as believed."""
        return self.policy.act(self.believed(observation))

    def noticed(self, observation: Observation, price: np.ndarray, used_kw: np.ndarray) -> Memory:
        """These beliefs are fixed, so it remembers nothing of the loads' answer."""
        return {}


@dataclass(frozen=True)
class Estimating:
    """A policy at one site, a batch of one, whose beliefs follow each of the loads' answers.

    Its memory holds the estimate's sums, and the price that it posted in each step.
    """

    policy: Policy
    first: DemandEstimate  # as the episode begins

    def estimate_in(self, memory: Memory) -> DemandEstimate:
        """The estimate that a memory holds; the first one, if it is empty."""
        if GRAM not in memory:
            return self.first
        [gram] = memory[GRAM]
        [moments] = memory[MOMENTS]
        return replace(self.first, gram=gram, moments=moments)

    def believed(self, observation: Observation) -> Observation:
        """What the policy is shown: the estimated loads, and only its own part of the memory."""
        loads = self.estimate_in(observation.memory).loads(observation.site.steps_per_day)
        own = {name: x for name, x in observation.memory.items() if name not in ESTIMATE_MEMORY}
        return _with_loads(replace(observation, memory=own), loads)

    def act(self, observation: Observation) -> Action:
        """The policy's action on the present estimate of the loads."""
        return self.policy.act(self.believed(observation))

    def noticed(self, observation: Observation, price: np.ndarray, used_kw: np.ndarray) -> Memory:
        """Its memory after the loads have answered this price, [1], with this use, [1,K]."""
        site = observation.site
        share_of_day = observation.slot.item(0) % site.steps_per_day / site.steps_per_day
        before = self.estimate_in(observation.memory)
        after = before.after(share_of_day, price.item(), used_kw[0], site.step_hours)
        none_yet = np.full((1, observation.horizon.item()), np.nan)
        posted = observation.memory.get(POSTED, none_yet).copy()
        posted[:, observation.step] = price
        return {GRAM: after.gram[None], MOMENTS: after.moments[None], POSTED: posted}


def _with_loads(observation: Observation, loads: Loads) -> Observation:
    return replace(observation, site=replace(observation.site, loads=loads))


@dataclass(frozen=True)
class PostedPrices:
    """A controller and the loads that answer it, as one policy for the simulator.

    Only this class uses the truth: the controller is shown the believed loads, and then the use.
    A controller with no beliefs of its own knows the true loads. Noise is use that is worth
    nothing, so the episodes must bill it, as they do inflexible load.
    """

    controller: Policy
    noise_kw: np.ndarray  # [B,T,K]

    def act(self, observation: Observation) -> Action:
        """Post the controller's price, and let the true loads answer it."""
        controller = self.controller
        if not isinstance(controller, Believing | Estimating):
            controller = Believing(controller, observation.site.loads)
        posting = post(controller.policy, controller.believed(observation))
        wanted_kw = observation.loads.demand_kw(posting.price)
        used_kw = wanted_kw + self.noise_kw[observation.episode, observation.step]
        spare_kw = observation.generation_kw - used_kw.sum(-1)
        charge_kw = between(spare_kw, posting.least_kw, posting.most_kw)
        memory = {**posting.memory, **controller.noticed(observation, posting.price, used_kw)}
        return Action(charge_kw[:, None], wanted_kw, memory=memory or None)
