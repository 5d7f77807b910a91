"""A battery's band from its bids is the one that asking the policy would find."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from live.homes import START, ZONE, home, learned, saved, with_devices

from ptrl.control.thresholds.policy import ThresholdsPolicy
from ptrl.live.decide import SavedPolicy
from ptrl.live.policy_file import load_bundle


def bands_kw(answer):
    devices = answer.get("devices", {}).values()
    return np.array([answer["battery_band_kw"], *(device["band_kw"] for device in devices)])


@pytest.mark.parametrize(
    ("scenario", "policy_for"),
    [
        (home(), learned),
        (home("spot"), learned),
        (with_devices(home()), lambda _: ThresholdsPolicy()),
    ],
)
def test_the_bids_give_the_band_that_the_probes_find(tmp_path, scenario, policy_for):
    bidding = saved(tmp_path, scenario, policy_for(scenario))
    bundle = load_bundle(tmp_path)
    probed = SavedPolicy(replace(bundle, kind=replace(bundle.kind, bids=False)))
    random = np.random.default_rng(0)
    widths_kw = []
    for hours in np.sort(random.uniform(0, 48, 30)):
        state = {
            "time": (pd.Timestamp(START, tz=ZONE) + pd.Timedelta(hours=hours)).isoformat(),
            "generation_kw": random.uniform(0, 2),
            "load_kw": random.uniform(0, 2),
            "battery_kwh": random.uniform(1, 13.5),
            "devices": {"shed": {"stored_kwh": random.uniform(0.5, 5)}},
        }
        found_kw = bands_kw(bidding.decide(state))
        assert found_kw == pytest.approx(bands_kw(probed.decide(state)), abs=1e-3)
        widths_kw.append(np.ptp(found_kw[0]))
    assert np.ptp(widths_kw) > 4  # the states differ in their bands
