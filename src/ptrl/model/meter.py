"""What the meter reads in a step, and what that costs."""

from ptrl.model.arrays import Array, between, namespace, row_sums
from ptrl.model.loads import payment_per_hour
from ptrl.model.observation import Observation
from ptrl.model.peaks import Tally


def metered(observation: Observation, net_kw: Array, power_kw: Array) -> tuple[Array, Array]:
    """The import, and the solar that is lost, if use exceeds the observed generation by `net_kw`.

    `power_kw` [B,N] is the stores' part of that use. Solar above an inverter's limit goes into the
    batteries as far as they charge, and the rest of it is clipped.
    """
    if (limit_kw := observation.site.inverter_kw) is None:
        return _spilling(observation, net_kw, observation.solar_kw)
    xp = namespace(net_kw)
    stored_kw = row_sums(observation.of_batteries(power_kw))
    rescued_kw = rescued(observation, stored_kw)
    solar_kw = observation.solar_kw + rescued_kw
    # What the batteries take in place of spilled solar has to come in through the inverter.
    spillable_kw = xp.minimum(solar_kw, limit_kw + solar_kw - stored_kw)
    grid_kw, spilled_kw = _spilling(observation, net_kw - rescued_kw, spillable_kw)
    return grid_kw, spilled_kw + observation.excess_solar_kw - rescued_kw


def rescued(observation: Observation, stored_kw: Array) -> Array:
    """The part of the batteries' power [B] that is solar which the inverter would have clipped."""
    return namespace(stored_kw).minimum(stored_kw.clip(min=0), observation.excess_solar_kw)


def _spilling(observation: Observation, net_kw: Array, solar_kw: Array) -> tuple[Array, Array]:
    """The import, and how much of this solar is spilled.

    Solar is spilled past the export limit, or at a negative price. Where imports are paid for too,
    it is spilled up to the import that costs no demand charge.
    """
    xp = namespace(net_kw)
    grid = observation.site.grid
    import_price, export_price = observation.prices
    if not grid.curtail or (grid.export_limit_kw is None and not (export_price <= 0).any()):
        return net_kw, xp.zeros_like(net_kw)
    least_grid_kw = xp.where(export_price < 0, 0 * net_kw, -grid.most_export_kw)
    paid_to_import = (import_price < 0) & (export_price <= 0)
    free_kw = observation.free_import_kw
    if meter := observation.demand:
        free_kw = xp.minimum(free_kw, meter.harmless_import_kw(observation.demand_price > 0))
    least_grid_kw = xp.where(paid_to_import, free_kw, least_grid_kw)
    spilled_kw = between(least_grid_kw - net_kw, 0 * net_kw, solar_kw.clip(min=0))
    return net_kw + spilled_kw, spilled_kw


def payment_and_peaks(
    observation: Observation, grid_kw: Array
) -> tuple[Array, Array, Tally | None]:
    """The step's payment [B], and the `peak_kw` [B,P] and any tally that it leaves in its month.

    payment = h · P(z) + Σ demand price · max(z − peak, 0), over the charges that count now.
    Under a rule that is not plain, the demand meter says what the charges add.
    """
    payment = payment_per_hour(grid_kw, *observation.prices) * observation.site.step_hours
    if meter := observation.demand:
        charges, tally = meter.charged(grid_kw, observation.demand_price)
        return payment + charges, meter.rule.free_kw(tally.peaks_kw), tally
    peak_kw = observation.peak_kw
    if not peak_kw.shape[-1]:
        return payment, peak_kw, None
    rise_kw = (grid_kw[:, None] - peak_kw).clip(min=0) * (observation.demand_price > 0)
    return payment + (observation.demand_price * rise_kw).sum(-1), peak_kw + rise_kw, None
