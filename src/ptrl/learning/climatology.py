"""The climatology of sites that never reset, which have no fitted model to take it from."""

import numpy as np

from ptrl.learning.training import Simulation, groups_of
from ptrl.model.arrays import ragged
from ptrl.model.episodes import Episodes
from ptrl.model.generation import Climatology


def climatology_of(scenario: Simulation) -> Climatology:
    """The net generation of all the training sites by time of day, and their mean price."""
    site = scenario.site
    by_group = [_series(group.episodes("train")) for group in groups_of(scenario)]
    slot, generation_kw, import_price, export_price = np.concatenate(by_group, axis=1)
    by_slot_kw = [generation_kw[slot == step] for step in range(site.steps_per_day)]

    middle_price = np.full(site.steps_per_day, (import_price.mean() + export_price.mean()) / 2)
    loads_kw = site.loads.at(np.arange(site.steps_per_day)).demand_kw(middle_price).sum(-1)
    spare_kw = [
        (kw - load).clip(min=0).mean() for kw, load in zip(by_slot_kw, loads_kw, strict=True)
    ]
    return Climatology(
        mean_kw=np.array([kw.mean() for kw in by_slot_kw]),
        spread_kw=np.array([kw.std() for kw in by_slot_kw]),
        high_kw=scenario.high_kw,  # a policy's file keeps one such table, for its caution too
        spare_kwh=np.cumsum([[0, *spare_kw]], axis=1) * site.step_hours,
        price=float(max(abs(import_price).mean(), abs(export_price).mean())) or 1.0,
    )


def _series(spans: Episodes) -> list[np.ndarray]:
    steps = ragged(spans.steps)
    tables = spans.slot, spans.generation_kw, spans.import_price, spans.export_price
    return [table[steps] for table in tables]
