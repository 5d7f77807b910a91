"""The pathwise learner's gap on the reference fleets, each of which has a known optimum."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import ptrl
from ptrl.learning.training import Hparams
from ptrl.model.episodes import Episodes
from ptrl.model.generation import Climatology
from ptrl.model.site import Site
from ptrl.model.trajectory import simulate
from tests.planning.problems import tree_episodes

SETTINGS = Hparams((64, 64), actor_lr=0.02, batch_size=128, temperature=1e-4, output_scale=0.1)


@dataclass
class Paths:
    """A problem's whole tree, as a scenario to train on."""

    site: Site
    episodes: Episodes
    chances: np.ndarray

    @property
    def climatology(self) -> Climatology:
        power_kw, hours = self.episodes.generation_kw, self.site.step_hours
        mean_kw = np.resize(self.chances @ power_kw, self.site.steps_per_day)
        spare_kwh = np.r_[0, mean_kw.clip(min=0).cumsum() * hours][None]
        spread_kw, price = (
            np.resize(power_kw.std(0), len(mean_kw)),
            self.episodes.import_price.mean(),
        )
        return Climatology(mean_kw, spread_kw, mean_kw + spread_kw, spare_kwh, float(price))

    def sample(self, count, rng, most_steps) -> Episodes:
        return self.episodes[rng.choice(len(self.chances), count, p=self.chances)]

    def value(self, policy) -> dict[str, float]:
        return {"reward": float(self.chances @ simulate(policy, self.site, self.episodes).reward)}


rows = []
for line in (Path(__file__).parents[1] / "tests/cases/fleet.jsonl").read_text().splitlines():
    case = json.loads(line)
    site, *tree = tree_episodes(case["problem"])
    paths = Paths(replace(site, many_jobs=True), *tree)
    learned = ptrl.Pathwise().fit(paths, ptrl.Training(128 * 200, 0, paths.value, SETTINGS, 5))
    policies = learned, ptrl.LeastLaxity(), ptrl.OnArrival()
    rows.append([case["optimum"] - paths.value(policy)["reward"] for policy in policies])
for name, short in zip(("Pathwise", "Least laxity", "On arrival"), np.transpose(rows), strict=True):
    print(
        f"{name}: short of the optimum by {short.mean():.4f} on average, at most {short.max():.4f}"
    )
