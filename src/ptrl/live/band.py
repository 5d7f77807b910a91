"""The powers between which an inverter holds the meter at zero, found by asking the policy.

Two *probes* are asked beside the real observation: one with a sudden load, and one with a burst of
sun. What the batteries would do in them are the ends of their bands. Where only prices count, a
policy that bids needs none: the ends are its bids at the import and at the export price.
"""

import numpy as np

from ptrl.model.clearing import Bids
from ptrl.model.feasibility import ROUNDING_KW
from ptrl.model.meter import metered
from ptrl.model.observation import Observation
from ptrl.model.site import Site

SAME_KW = 1e-3  # powers that no inverter tells apart
AS_READ, SUDDEN_LOAD, BURST_OF_SUN = ROWS = range(3)


def only_prices_count(site: Site) -> bool:
    """Whether no limit and no peak could move a battery from its bids."""
    return not (site.grid.limited or site.demand_charge or site.inverter_kw)


def with_probes(observation: Observation) -> Observation:
    """A batch of one row, as the three `ROWS`."""
    _, most_loads_kw = observation.load_band_kw
    surplus_kw = _batteries_max_kw(observation) + observation.most_kw.sum() + most_loads_kw[0]
    surplus_kw += observation.of_heat(observation.highest_kw).sum()
    generation_kw = [observation.generation_kw[0], -_deficit_kw(observation), surplus_kw]
    return observation.mapped(
        lambda table: table.repeat(len(ROWS), axis=0),
        episode=np.arange(len(ROWS)),
        generation_kw=np.array(generation_kw),
        solar_kw=np.array([observation.solar_kw[0], 0, surplus_kw]),
    )


def bands_kw(
    held: Observation, stores_kw: np.ndarray, loads_kw: np.ndarray, probed_kw: np.ndarray
) -> np.ndarray:
    """Each battery's lowest and highest power, [batteries,2].

    The spare power, clipped to the sums of these, is the sum of the batteries' set-points.
    `held` has the bounds for as long as the answer stands, and `probed_kw` [3,N] answers `ROWS`.
    """
    least_kw = held.of_batteries(held.lowest_kw)[0]
    most_kw = held.of_batteries(held.highest_kw)[0]
    probed_kw = held.of_batteries(probed_kw).clip(least_kw, most_kw)
    low_kw = probed_kw[SUDDEN_LOAD]
    high_kw = probed_kw[BURST_OF_SUN]
    if low_kw.sum() < min(SAME_KW - _deficit_kw(held), -SAME_KW):
        low_kw = least_kw  # they covered all of the load, and would cover more
    return bands_around(held, stores_kw, loads_kw, low_kw, high_kw)


def bands_of_bids_kw(
    held: Observation, stores_kw: np.ndarray, loads_kw: np.ndarray, bids: Bids
) -> np.ndarray:
    """The same, from the bids of one row."""
    ends_kw = bids.priced_kw[0].T[[0, -1]].clip(held.lowest_kw, held.highest_kw)
    return bands_around(held, stores_kw, loads_kw, *held.of_batteries(ends_kw))


def bands_around(
    held: Observation,
    stores_kw: np.ndarray,
    loads_kw: np.ndarray,
    low_kw: np.ndarray,
    high_kw: np.ndarray,
) -> np.ndarray:
    """These bands, changed so that the batteries' set-points follow from them."""
    set_kw = held.of_batteries(stores_kw[None])[0]
    # Batteries that already leave some power to the grid would leave it any more, too.
    spare_kw = _spare_kw(held, stores_kw, loads_kw)
    net_kw = stores_kw.sum() + loads_kw.sum() - held.generation_kw
    grid_kw, spilled_kw = metered(held, net_kw, stores_kw[None])  # solar may be spilled to import
    imports = spare_kw < set_kw.sum() - ROUNDING_KW or min(grid_kw, spilled_kw) > ROUNDING_KW
    exports = spare_kw > set_kw.sum() + ROUNDING_KW
    low_kw = set_kw if imports else np.minimum(low_kw, set_kw)
    high_kw = set_kw if exports else np.maximum(high_kw, set_kw)
    return without_rounding(np.array([low_kw, high_kw]).T)


def following_kw(
    held: Observation,
    stores_kw: np.ndarray,
    loads_kw: np.ndarray,
    low_kw: np.ndarray,
    high_kw: np.ndarray,
) -> np.ndarray:
    """The batteries' powers as they follow the meter within these bands, from those they have."""
    set_kw = held.of_batteries(stores_kw[None])[0].clip(low_kw, high_kw)
    gap_kw = _spare_kw(held, stores_kw, loads_kw) - set_kw.sum()
    room_kw = (high_kw if gap_kw > 0 else low_kw) - set_kw
    return set_kw + room_kw * (min(gap_kw / room_kw.sum(), 1) if room_kw.any() else 0)


def without_rounding(power_kw: np.ndarray) -> np.ndarray:
    """A power that is zero but for rounding would switch a device on. None is −0.0."""
    return power_kw * (abs(power_kw) > ROUNDING_KW) + 0.0


def _spare_kw(held: Observation, stores_kw: np.ndarray, loads_kw: np.ndarray) -> float:
    """What the other stores and the loads leave to the batteries."""
    others_kw = stores_kw[: held.ports].sum() + held.of_heat(stores_kw[None]).sum()
    excess_kw = 0 if held.excess_solar_kw is None else held.excess_solar_kw[0]
    return held.generation_kw[0] + excess_kw - others_kw - loads_kw.sum()


def _batteries_max_kw(observation: Observation) -> float:
    return float(observation.of_batteries(observation.stores.max_kw).sum())


def _deficit_kw(observation: Observation) -> float:
    """As much as the batteries could cover, but not so much that a limit or a peak forces them."""
    return min(_batteries_max_kw(observation), observation.free_import_kw[0])
