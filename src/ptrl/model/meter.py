"""What the meter reads in a step, and what that costs."""

from ptrl.model.arrays import Array, between, namespace
from ptrl.model.loads import payment_per_hour
from ptrl.model.observation import Observation


def metered(observation: Observation, net_kw: Array) -> tuple[Array, Array]:
    """The import, and the solar that is spilled, if use exceeds generation by `net_kw` [B].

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
    least_grid_kw = xp.where(paid_to_import, observation.free_import_kw, least_grid_kw)
    spilled_kw = between(least_grid_kw - net_kw, 0 * net_kw, observation.solar_kw.clip(min=0))
    return net_kw + spilled_kw, spilled_kw


def payment_and_peak(observation: Observation, grid_kw: Array) -> tuple[Array, Array]:
    """The step's payment [B], and the month's peaks after it [B,P].

    payment = h · P(z) + Σ demand price · max(z − peak, 0), over the charges that count now.
    """
    payment = payment_per_hour(grid_kw, *observation.prices) * observation.site.step_hours
    peak_kw = observation.peak_kw
    if not peak_kw.shape[-1]:
        return payment, peak_kw
    rise_kw = (grid_kw[:, None] - peak_kw).clip(min=0) * (observation.demand_price > 0)
    return payment + (observation.demand_price * rise_kw).sum(-1), peak_kw + rise_kw
