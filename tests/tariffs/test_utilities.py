import numpy as np
import pytest
from continuous.worlds import write_meter

import ptrl
from ptrl.errors import InputError
from ptrl.scenario.utilities import fit_utility

STEPS = 96 * 60


def history(seed=0, intercept=1.0, slope=0.5, max_kw=3.0, noise=0.0, taste=0.0, **changes):
    """A home that picks its use by searching a grid, which knows nothing of the conditions."""
    rng = np.random.default_rng(seed)
    hour = np.arange(STEPS) / 4 % 24
    peak = (hour >= 16) & (hour < 21)
    imports = changes.get("imports", np.where(peak, 0.57, 0.43)) + np.zeros(STEPS)
    exports = changes.get("exports", np.where(peak, 0.23, 0.17)) + np.zeros(STEPS)
    sun = np.sin((hour - 6) / 14 * np.pi).clip(0) * rng.uniform(0.2, 1, STEPS)
    spare = changes.get("solar_kw", 4) * sun - 0.3
    grid = np.linspace(0, max_kw, 301)[:, None]
    worth = (intercept + slope * rng.normal(0, taste, STEPS)) * grid - slope * grid**2 / 2
    bill = np.where(grid > spare, imports, exports) * (grid - spare)
    use = grid[(worth - bill).argmax(axis=0), 0] + rng.normal(0, noise, STEPS)
    return use, use - spare, imports, exports


def fit(*arrays, elasticity=-0.3, max_kw=None):
    return fit_utility(*arrays, elasticity=elasticity, max_kw=max_kw, name="hvac")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "noise", [{}, {"noise": 0.3}, {"taste": 0.3}, {"noise": 0.2, "taste": 0.2}], ids=str
)
def test_known_parameters_are_recovered(seed, noise):
    utility = fit(*history(seed, **noise), max_kw=3)
    assert utility.method == "inverse_optimisation"
    assert (utility.intercept, utility.slope) == pytest.approx((1.0, 0.5), rel=0.06)


def test_the_meters_sign_would_have_biased_the_fit():
    use, net, imports, exports = history(noise=0.4)
    naive_slope = -1 / np.polyfit(np.where(net > 0, imports, exports), use, 1)[0]
    assert naive_slope > 0.65
    assert fit(use, net, imports, exports).slope == pytest.approx(0.5, rel=0.06)


def test_steps_at_either_bound_count_as_inequalities():
    imports = np.random.default_rng(1).uniform(0.2, 1.3, STEPS)
    arrays = history(max_kw=1.2, taste=0.05, imports=imports)
    assert (arrays[0] == 0).mean() > 0.1 and (arrays[0] == 1.2).mean() > 0.1
    utility = fit(*arrays)
    assert (utility.intercept, utility.slope, utility.max_kw) == pytest.approx((1, 0.5, 1.2), 0.03)


def test_negative_prices_and_exports_above_imports_are_fitted():
    imports = np.random.default_rng(1).uniform(-0.1, 0.6, STEPS)
    utility = fit(*history(noise=0.2, imports=imports))
    assert (utility.intercept, utility.slope) == pytest.approx((1, 0.5), rel=0.04)


def test_the_fit_scales_with_the_currency():
    use, net, imports, exports = history(noise=0.2)
    dollars, won = fit(use, net, imports, exports), fit(use, net, 1e3 * imports, 1e3 * exports)
    assert won.slope == pytest.approx(1e3 * dollars.slope, rel=1e-3)


def test_steps_with_a_nan_are_skipped():
    table = np.array(history(noise=0.2))
    holed = table.copy()
    holed[np.arange(400) % 4, np.arange(400)] = np.nan
    assert fit(*holed) == fit(*table[:, 400:])


def test_a_flat_tariff_with_solar_is_fitted_with_a_caution(caplog):
    assert fit(*history(noise=0.2, imports=0.43, exports=0.17)).slope == pytest.approx(0.5, 0.06)
    assert "tariff is flat" in caplog.text


def test_a_constant_price_gives_the_mean_use_and_the_stated_elasticity(caplog):
    use, *rest = history(noise=0.2, imports=0.43, exports=0.17, solar_kw=0)
    utility = fit(use, *rest, elasticity=-0.2)
    demand = lambda price: (utility.intercept - price) / utility.slope  # noqa: E731
    assert utility.method == "elasticity"
    assert demand(0.43) == pytest.approx(use.mean())
    assert demand(0.43 * 1.01) / demand(0.43) == pytest.approx(1 - 0.002)
    assert "impossible, since the price never varies" in caplog.text


def test_use_that_rises_with_price_is_not_fitted(caplog):
    use, _, imports, exports = history(noise=0.1, solar_kw=0)
    use += 5 * imports
    assert fit(use, use, imports, exports).method == "elasticity"
    assert "use rises with price" in caplog.text


@pytest.mark.parametrize("spread", [0, 0.3])
def test_use_that_ignores_price_is_not_fitted(spread):
    use, net, imports, exports = history()
    for seed in range(10):
        habit = 1.1 + np.random.default_rng(seed).normal(0, spread, STEPS // 16).repeat(16)
        assert fit(habit, net - use + habit, imports, exports).method == "elasticity"


def test_a_home_always_at_net_zero_is_not_fitted():
    use, _, imports, exports = history(noise=0.2)
    assert fit(use, 0 * use, imports, exports).method == "elasticity"


ONES = np.ones(50)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ((ONES, ONES[1:], ONES, ONES), {}, "equal length"),
        ((ONES * np.inf, ONES, ONES, ONES), {}, "finite"),
        ((ONES, ONES, ONES * np.nan, ONES), {}, "0 steps"),
        ((0 * ONES, ONES, ONES, ONES), {}, "no use"),
        ((ONES, ONES, -ONES, -ONES), {}, "State its intercept"),
        ((ONES,) * 4, {"elasticity": 0.3}, "hvac.elasticity"),
        ((ONES,) * 4, {"max_kw": 0.001}, "below the mean use"),
    ],
)
def test_bad_input_is_refused(arrays, options, message):
    with pytest.raises(InputError, match=message):
        fit(*arrays, **options)


@pytest.mark.parametrize(("later_kw", "warns"), [(1.0, False), (2.0, True)])
def test_a_load_that_misses_its_history_on_the_test_days_is_named(
    tmp_path, caplog, later_kw, warns
):
    def with_heating(table):
        return table.assign(heat_kw=np.where(table.index.month > 4, later_kw, 1.0), solar_kw=0.0)

    home = write_meter(path := tmp_path / "meter.csv", "2024-04-01", 40, with_heating)
    load = f"+household.loads.heat.history={{path:'{path}',column:heat_kw}}"
    ptrl.build_scenario(*home, load, "tariff=flat", "test.start=2024-05-01")
    text = "heat uses about 240 kWh on the test days, where its history measured 480"
    assert (text in caplog.text, "heat_store" in caplog.text) == (warns, warns)
