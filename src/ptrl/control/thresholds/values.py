"""Each store's expected marginal value, and its thresholds at every price of the ladder.

Shapes: B sites, J ports, N stores, R of them in a group, M prices.
"""

from dataclasses import dataclass

import numpy as np

from ptrl.control.thresholds.groups import Group, Groups
from ptrl.control.thresholds.induction import ValueCurve, value_curve
from ptrl.control.thresholds.ladder import AT_EXPORT, AT_IMPORT, RUNGS, TIE, ladder_of
from ptrl.control.thresholds.outlook import Outlook
from ptrl.control.thresholds.peaks import Peaks
from ptrl.model.arrays import between
from ptrl.model.observation import Observation
from ptrl.model.threshold_rule import capacity_left_kwh, charge_toward, fill, needed_kw

CHARGE, DISCHARGE = range(2)
DUE_HOURS = np.array([0.5, 1, 2, 3, 4.5, 6], np.float32)  # for each rung above the import price


@dataclass(frozen=True)
class Values:
    """What follows from an observation before any network has its say."""

    outlook: Outlook
    peaks: Peaks | None
    prices: np.ndarray  # [B,M]
    level_kwh: np.ndarray  # [B,N]: where each store would end this step without power
    marginal_value: np.ndarray  # [B,N]: λ there; zero for a store that cannot act
    thresholds_kwh: np.ndarray  # [B,N,2,M]: the levels to CHARGE up to, and to DISCHARGE down to

    @classmethod
    def of(cls, observation: Observation) -> "Values":
        """The cars come first, so that the others count only on what those leave for later."""
        outlook = Outlook.of(observation)
        hours = outlook.site.step_hours
        peaks = Peaks(outlook) if observation.peak_kw.shape[-1] else None
        level_kwh = outlook.observation.stores.coasted_kwh(outlook.observation.level_kwh, hours)
        resting_kwh = level_kwh[..., None, None] + np.zeros((2, RUNGS), np.float32)
        values = cls(outlook, peaks, ladder_of(outlook), level_kwh, 0 * level_kwh, resting_kwh)

        groups = Groups(
            outlook, peaks.free_kw + peaks.planned_rise_kw.clip(min=0) if peaks else None
        )
        for group in groups.of_cars():
            values._fill_in(group)
        if outlook.is_capped and observation.ports > 1:
            values._serve_the_urgent_first()
        if outlook.site.stationary:
            left_kwh = outlook.drawn_kwh
            if outlook.observation.waiting.any():
                left_kwh = left_kwh - values._cars_alone_kw() * hours
            for group in groups.stationary(left_kwh):
                values._fill_in(group)
        return values

    def _fill_in(self, group: Group) -> None:
        site, column, floor_kwh, store, supply, _ = group
        at = site, column
        efficiency = self.outlook.observation.stores.charge_efficiency[at]
        prices = self.prices[site].T
        worths = prices / efficiency  # for each rung of charging, and then of any discharging
        if store.out_kw.any():
            sold = (prices - store.wear_price) * store.discharge_efficiency
            worths = np.concatenate([worths, sold])

        ends = np.concatenate([worths[AT_IMPORT::RUNGS], worths[AT_EXPORT::RUNGS]])
        margin = TIE / 4 * self.outlook.price_unit[site] / efficiency
        exact_around = np.concatenate([ends - margin, ends + margin])
        curve = value_curve(store, supply, self.outlook.weight[:, site], exact_around)
        level_kwh = self.level_kwh[at] - floor_kwh
        if self.peaks:
            curve = _with_premiums(curve, self.peaks, group, level_kwh)
        self.marginal_value[at] = curve.at(level_kwh)
        found_kwh = curve.thresholds_kwh(worths.T) + floor_kwh[:, None]
        found_kwh = found_kwh.reshape(len(site), -1, RUNGS)
        self.thresholds_kwh[site, column, : found_kwh.shape[1]] = found_kwh

    def _serve_the_urgent_first(self) -> None:
        """Cars that compete for scarce power bid highest for the demand that falls due soonest.

        Their values are often all the import price. They would then share the power evenly, and
        those that leave first would force a peak together.
        """
        observation = self.outlook.observation
        later_kwh = capacity_left_kwh(observation, observation.max_kw)[..., None]
        gain_kw = (observation.max_kw * observation.efficiency)[..., None]
        due_kwh = -(later_kwh - gain_kw * DUE_HOURS).clip(min=0)
        levels_kwh = observation.of_ports(self.thresholds_kwh)[:, :, CHARGE]
        urgent_kwh = np.minimum(due_kwh, levels_kwh[..., [AT_IMPORT]])
        compete = observation.waiting.sum(-1)[:, None, None] > 1
        scarce_kwh = levels_kwh[..., :AT_IMPORT]
        np.maximum(scarce_kwh, urgent_kwh, out=scarce_kwh, where=compete)

    def _cars_alone_kw(self) -> np.ndarray:
        """What the cars would take in this step if there were no other store, [B,J]."""
        observation = self.outlook.observation
        import_kw, export_kw = (
            charge_toward(
                observation, -observation.of_ports(self.thresholds_kwh)[..., CHARGE, rung]
            )
            for rung in (AT_IMPORT, AT_EXPORT)
        )
        spare_kw = observation.generation_kw
        total_kw = between(spare_kw, import_kw.sum(-1), export_kw.sum(-1))
        total_kw = np.minimum(total_kw, (spare_kw + observation.free_import_kw).clip(min=0))
        return np.maximum(fill((import_kw, export_kw), total_kw), needed_kw(observation))


def _with_premiums(
    curve: ValueCurve, peaks: Peaks, group: Group, level_kwh: np.ndarray
) -> ValueCurve:
    """Each kind may make good all that is lacking; a car only with what would fall due by then."""
    observation = peaks.outlook.observation
    at = group.site, group.column
    lacking_kwh, rises, hours = (table.take(group.site, axis=-1) for table in peaks.premiums)
    if group.column[0] < observation.ports:
        lacking_kwh = np.minimum(lacking_kwh + peaks.due_kwh(0, at), peaks.due_kwh(hours, at))
    spared = peaks.spared_per_kwh[at]
    return curve.plus(
        np.vstack(level_kwh + lacking_kwh * group.share / spared).T, np.vstack(rises * spared).T
    )
