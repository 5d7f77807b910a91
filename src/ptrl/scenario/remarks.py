"""What a user should know of sites that run without a reset, in sentences."""

import numpy as np

from ptrl.model.episodes import Episodes
from ptrl.model.site import Site
from ptrl.scenario.episode_jobs import Charger
from ptrl.tariffs.bill import bill_notes, step_prices_are_exact
from ptrl.tariffs.prices import Tariff


def equipment_text(site: Site, charger: Charger | None, solar_scale: float) -> str:
    """The site's batteries, charger, devices, loads and limits. With no charger, it has no car."""
    parts = [f"a battery of {x.capacity_kwh:g} kWh and {x.max_kw:g} kW" for x in site.batteries]
    parts = parts or ["no battery"]
    if charger or not site.outlets:
        parts.append(f"charging at up to {charger.max_kw:g} kW" if charger else "no car")
    parts += [f"{name} at up to {x.max_kw:g} kW" for name, x in site.outlets.items()]
    parts += [f"a heat store of {x.capacity_kwh:g} kWh" for x in site.heat_stores.values()]
    if site.inverter_kw is not None:
        parts.append(f"an inverter of {site.inverter_kw:g} kW")
    if site.loads.count:
        parts.append(f"{site.loads.count} flexible loads")
    if solar_scale != 1:
        parts.append(f"the solar times {solar_scale:g}")
    if site.charging_limit_kw:
        parts.append(f"at most {site.charging_limit_kw} kW for cars")
    if site.grid.import_limit_kw is not None:
        parts.append(f"imports of at most {site.grid.import_limit_kw} kW")
    if site.grid.export_limit_kw is not None:
        parts.append(f"exports of at most {site.grid.export_limit_kw} kW")
    sentences = [f"The site has {', '.join(parts)}."] + [
        f"Without control a thermostat holds {name} at {x.initial_kwh:g} kWh, and a kWh that it "
        f"misses costs {x.shortfall_price:.3g}."
        for name, x in site.heat_stores.items()
    ]
    return " ".join(sentences)


def prices_text(import_price: np.ndarray, export_price: np.ndarray) -> str:
    """The range of each price."""
    return (
        f"Imports cost {_range_text(import_price)} a kWh, and exports earn "
        f"{_range_text(export_price)}."
    )


def _range_text(prices: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{price:.3g}" for price in (prices.min(), prices.max())))


def _heat_warnings(site: Site, episodes: Episodes) -> list[str]:
    """A heater that cannot keep up, and a shortfall that is cheaper than heat."""
    span = episodes.continuous
    assert span is not None and span.heat is not None
    draws_kw, cops = span.heat.measured(span.site_number[:, None], span.position)
    warnings = []
    for number, (name, store) in enumerate(site.heat_stores.items()):
        key = f"household.devices.{name}"
        draw_kw, cop = draws_kw[..., number], cops[..., number]
        if draw_kw.mean() > cop.mean() * store.max_kw:
            warnings.append(
                f"{key}.demand is {draw_kw.mean():.3g} kW on average, more than max_kw and cop can "
                "give, so much heat is missed. Check them, and the demand's unit."
            )
        if (dearest := (episodes.import_price / cop).max()) >= store.shortfall_price:
            warnings.append(
                f"A kWh of heat costs up to {dearest:.4g}, so policies may rather miss it. Raise "
                f"{key}.shortfall_price, which is {store.shortfall_price:.4g}."
            )
    return warnings


def billing_warnings(site: Site, charger: Charger, tariff: Tariff, episodes: Episodes) -> list[str]:
    """Where the tariff, the penalty or the grid's limits may not do what a user expects."""
    warnings = bill_notes(tariff, continuous=True)
    if not step_prices_are_exact(tariff, site.step_minutes):
        warnings.append(
            "Foresight is no bound here. Like every policy, it plans on each step's prices and "
            "demand charges, and this tariff's tiers, netting or minimum are billed afterwards."
        )
    first_penalty = site.penalty.linear * charger.efficiency
    highest_price = episodes.import_price.max()
    if episodes.jobs.demand_kwh.any() and first_penalty <= highest_price:
        warnings.append(
            f"An unmet kWh costs {first_penalty:.4g}, and an imported one up to "
            f"{highest_price:.4g}, so policies may leave cars short. Raise "
            "household.penalty.linear."
        )
    if site.heat_stores:
        warnings += _heat_warnings(site, episodes)
    if (over := -episodes.generation_kw > site.grid.most_import_kw).any():
        warnings.append(
            f"The inflexible load passes household.grid.import_limit_kw in {over.mean():.2%} of "
            "the steps. It is still served, and over_limit_kwh counts it."
        )
    if not site.grid.curtail and (episodes.generation_kw > site.grid.most_export_kw).any():
        warnings.append(
            "With household.grid.curtail=false, solar may pass household.grid.export_limit_kw. "
            "over_limit_kwh counts it."
        )
    return warnings
