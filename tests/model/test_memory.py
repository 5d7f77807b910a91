"""A policy's memory, in batches that shrink and in spans that are cut into pieces."""

from dataclasses import dataclass

import numpy as np
import pytest
from planning.test_continuous import case

import ptrl
from ptrl.app.runs.simulation import simulate_policy
from ptrl.model.policy import is_stateless
from ptrl.model.trajectory import simulate


@dataclass
class Smoothed:
    """Follows an exponential average of the spare solar, and counts its steps if asked."""

    kept: float
    counts: bool = False
    calls: int = 0
    stateless = True

    def act(self, observation):
        self.calls += 1
        memory, now_kw = observation.memory, observation.generation_kw
        mean_kw = self.kept * memory.get("mean_kw", now_kw) + (1 - self.kept) * now_kw
        steps = memory.get("steps", np.zeros((len(now_kw), 1), int)) + self.counts
        return ptrl.Action(
            mean_kw[:, None] + 0 * observation.most_kw,
            battery_kw=mean_kw,
            memory={"mean_kw": mean_kw, "steps": steps},
        )


def test_each_row_of_a_batch_has_its_own_memory(scenario):
    episodes = scenario.episodes("validation", 6)
    assert len(set(episodes.steps)) > 3
    together = simulate(Smoothed(0.8, counts=True), scenario.site, episodes)
    alone = [simulate(Smoothed(0.8), scenario.site, episodes[x : x + 1]) for x in range(6)]
    assert together.charge_kw == pytest.approx(np.concatenate([x.charge_kw for x in alone]))
    assert together.memory["steps"].item() == episodes.steps.max()
    assert together.reward != pytest.approx(simulate(Smoothed(0), scenario.site, episodes).reward)


@pytest.mark.parametrize("counts", [False, True], ids=["forgets", "never_forgets"])
def test_a_stateless_plug_in_runs_in_pieces_to_the_result_of_one_run(counts):
    site, episodes = case("battery", days=35)
    one, in_pieces = Smoothed(0.5, counts), Smoothed(0.5, counts)
    whole = simulate(one, site, episodes)
    found = simulate_policy("mine", in_pieces, site, episodes)
    assert found.grid_kw == pytest.approx(whole.grid_kw, abs=1e-7)
    assert found.memory["steps"].tolist() == whole.memory["steps"].tolist()
    assert in_pieces.calls <= one.calls * (1 if counts else 0.4)


def test_a_subclass_with_an_act_of_its_own_does_not_inherit_the_promise():
    class Renamed(ptrl.OnArrival):
        pass

    class ByStep(ptrl.OnArrival):
        def act(self, observation):
            return ptrl.Action(observation.most_kw * (observation.step % 2))

    assert is_stateless(Renamed()) and not is_stateless(ByStep())


@pytest.mark.parametrize(
    ("memory", "fault"),
    [
        (lambda step: [1], "a dict of NumPy arrays"),
        (lambda step: {"sum": np.zeros(3)}, r"memory\['sum'\] as a NumPy array of numbers with 1"),
        (lambda step: {"past": np.zeros((1, step + 1))}, "keep its memory's names and shapes"),
    ],
)
def test_a_memory_that_a_batch_would_misread_is_refused(memory, fault):
    class Mine:
        def act(self, observation):
            return ptrl.Action(observation.most_kw, memory=memory(observation.step))

    with pytest.raises(ptrl.InputError, match=fault):
        simulate(Mine(), *case("battery"))
