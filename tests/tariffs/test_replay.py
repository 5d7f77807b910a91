"""Prices of other dates, and prices that are not known ahead."""

import json
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import ptrl
from ptrl.errors import InputError
from ptrl.tariffs.bill import bill_notes
from ptrl.tariffs.knowledge import price_knowledge_text
from ptrl.tariffs.prices import step_prices, tariff_from_json, tariff_to_json
from ptrl.tariffs.replay import replayed
from ptrl.tariffs.terms import Terms, terms_of

SUNDAY = np.datetime64("2012-07-01")


def price_of(clock):
    """A price that spells its own day of the year and hour."""
    return clock.timetuple().tm_yday / 1000 + clock.hour / 100_000


def market(folder, zone="Europe/Amsterdam", days=366, **keys):
    starts = pd.date_range("2022-07-25", periods=24 * days, freq="h", tz="UTC")
    prices = [price_of(start) for start in starts.tz_convert(zone).to_pydatetime()]
    pd.DataFrame({"start": starts, "EUR/kWh": prices}).to_csv(folder / "spot.csv", index=False)
    return ptrl.tariff_from_file(folder / "spot.csv", timezone=zone, export_price="import", **keys)


def test_a_price_keeps_its_weekday_and_its_hour_across_both_zones_clock_changes(tmp_path):
    evening = {"price": 0.0, "periods": [{"hours": "17:00-21:00", "season": "jul", "price": 1.0}]}
    tariff = market(tmp_path, replay_from="2022-08-01", import_adder=evening)
    times = pd.date_range("2012-07-01", periods=24 * 340, freq="h", tz="Australia/Sydney")
    imports, exports = step_prices(replayed(tariff, SUNDAY, "Australia/Sydney"), times, 60)

    shift = datetime(2022, 8, 7) - datetime(2012, 7, 1)  # to the first Sunday from 1 August
    clocks = [time.replace(tzinfo=None) + shift for time in times.to_pydatetime()]
    skipped = datetime(2023, 3, 26, 2)
    expected = [price_of(x + timedelta(hours=x == skipped)) for x in clocks]
    assert skipped in clocks
    np.testing.assert_allclose(exports, expected)
    in_the_sites_july = (times.month == 7) & (times.hour >= 17) & (times.hour < 21)
    np.testing.assert_allclose(imports - exports, in_the_sites_july, atol=1e-12)


def test_a_market_half_an_hour_off_is_averaged_over_the_sites_steps(tmp_path):
    tariff = market(tmp_path, "Australia/Adelaide", days=14, replay_from="2022-07-31")
    noon = pd.DatetimeIndex([datetime(2012, 7, 1, 12, tzinfo=ZoneInfo("UTC"))])
    halves = [price_of(datetime(2022, 7, 31, hour, 30)) for hour in (11, 12)]
    price, _ = step_prices(replayed(tariff, SUNDAY, "UTC"), noon, 60)
    assert price == pytest.approx([np.mean(halves)], abs=1e-12)


def test_a_series_that_ends_is_not_repeated_and_the_run_says_when(tmp_path):
    tariff = replayed(market(tmp_path, days=14, replay_from="2022-07-26"), SUNDAY, "UTC")
    days = pd.date_range("2012-07-01 12:00", periods=10, tz="UTC")
    assert np.isfinite(step_prices(tariff, days, 60)[0]).tolist() == [True] * 8 + [False] * 2
    assert "2012-07-01 has those of 2022-07-31, and they run out on its 2012-07-09" in (
        price_knowledge_text(tariff)
    )


def test_a_saved_tariff_keeps_its_terms_and_none_of_the_replayed_prices(tmp_path):
    keys = {"replay_from": "2022-07-26", "revealed_at": "real_time", "demand_price": 5}
    tariff = replayed(market(tmp_path, days=14, **keys), SUNDAY, "UTC")
    restored = tariff_from_json(json.loads(json.dumps(tariff_to_json(tariff))))
    for first in ("2012-07-01", "2022-07-31"):
        assert np.isnan(step_prices(restored, pd.date_range(first, periods=2, tz="UTC"), 60)).all()
    assert terms_of(restored) == terms_of(tariff)
    assert (terms_of(restored).real_time, terms_of(restored).revealed_at_minutes) == (True, None)


@pytest.mark.parametrize(
    ("date", "cause"),
    [
        ("2021-01-01", "runs from 2022-07-25 to 2022-08-08"),
        ("2022-08-08", "from Sunday 2022-08-14 on"),
        ("August", "must be a date"),
    ],
)
def test_a_date_that_the_series_lacks_is_refused(date, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        replayed(market(tmp_path, days=14, replay_from=date), SUNDAY, "UTC")


def test_only_a_series_is_replayed_and_only_at_a_site(tmp_path):
    with pytest.raises(InputError, match="is a schedule"):
        ptrl.TimeOfUse(0.3, 0.1, replay_from="2022-08-01")
    plain = market(tmp_path, days=14)
    assert replayed(plain, SUNDAY, "UTC") is plain
    spot = ["tariff=file", f"tariff.path={tmp_path / 'spot.csv'}"]
    for key in ("tariff.replay_from=2022-07-26", "tariff.revealed_at=real_time"):
        with pytest.raises(InputError, match="needs operation=continuous"):
            ptrl.build_scenario(*spot, key)


@pytest.mark.parametrize(
    ("revealed_at", "text"),
    [(None, "known ahead.*revealed_at"), ("9:05", "from 09:05"), ("real_time", "as it begins")],
)
def test_a_series_says_what_is_known_of_it(revealed_at, text, tmp_path):
    said = price_knowledge_text(market(tmp_path, days=2, revealed_at=revealed_at))
    assert re.search(text, said)


def test_a_schedule_needs_no_such_words_and_sessions_have_their_own(tmp_path):
    assert price_knowledge_text(ptrl.TimeOfUse(0.3, 0.1)) is None
    assert "known when it begins" in bill_notes(market(tmp_path, days=2), continuous=False)[0]
    with pytest.raises(InputError, match="use real_time"):
        Terms.parse({"revealed_at": "realtime"})
