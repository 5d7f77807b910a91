"""A saved policy that goes on estimating the loads' utilities, from one answer to the next."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ptrl.control.estimation import DemandEstimate
from ptrl.control.posting import marginal_price, post
from ptrl.live.policy_file import Bundle
from ptrl.live.set_points import SetPoints
from ptrl.live.state import HomeState
from ptrl.model.feasibility import ROUNDING_KW

FORMAT = 1
POSTED = ("time_s", "share_of_day", "price")


def updated(bundle: Bundle, home: HomeState, warnings: list[str]) -> Bundle:
    """The policy with the state's memory, and with the loads' answer to the last price."""
    estimate, site = bundle.estimate, bundle.site
    assert estimate is not None
    if not home.memory:
        if home.loads_kw is not None:
            warnings.append("loads_kw was left out: only memory says which price it answers.")
        return bundle
    try:
        estimate, (asked_s, share_of_day, price) = _from_json(home.memory, estimate, bundle.sha256)
    except ValueError as fault:
        warnings.append(f"memory was left out, and starts again from this answer: {fault}.")
        return bundle
    if home.loads_kw is None or np.isnan(home.loads_kw).any():
        warnings.append("loads_kw is missing or unavailable, so nothing was learned of the loads.")
    elif home.time_s < asked_s:
        warnings.append("memory is from a later time. Check the clock.")
    else:  # one reading counts for a step at most, however long the price stood
        hours = min((home.time_s - asked_s) / 3600, site.step_hours)
        estimate = estimate.after(share_of_day, price, home.loads_kw, hours)
    site = replace(site, loads=estimate.loads(site.steps_per_day))
    return replace(bundle, site=site, estimate=estimate)


def posted(bundle: Bundle, home: HomeState, points: SetPoints) -> dict[str, Any]:
    """What such a policy adds to an answer."""
    estimate, observation, per_day = bundle.estimate, points.observation, bundle.site.steps_per_day
    assert estimate is not None
    charge_kw, posting = points.charge_kw.sum(keepdims=True), post(bundle.policy, observation)
    price = marginal_price(observation, charge_kw).item()
    # A deadline within the step may have set the power, and the charger must then keep it.
    follows = (
        observation.steps_left.item() > 1
        and abs(posting.charge_kw - charge_kw).item() < ROUNDING_KW
    )
    band_kw = np.array([posting.least_kw, posting.most_kw, charge_kw]) if follows else charge_kw
    last = home.time_s, observation.slot.item(0) % per_day / per_day, price
    return {
        "load_price": price,
        "charge_band_kw": [float(band_kw.min()), float(band_kw.max())],
        "memory": {
            "format": FORMAT,
            "policy": _name(bundle.sha256),
            **dict(zip(POSTED, last, strict=True)),
            "gram": estimate.gram.tolist(),
            "moments": estimate.moments.tolist(),
        },
    }


def _name(sha256: str) -> str:
    return f"policy-{sha256[:12]}"


def _from_json(
    given: Any, saved: DemandEstimate, sha256: str
) -> tuple[DemandEstimate, list[float]]:
    if not isinstance(given, dict) or given.get("format") != FORMAT:
        raise ValueError("it is not what an answer of this version gives")
    if given.get("policy") != _name(sha256):
        raise ValueError("it is another policy's")
    try:
        last = [float(given[key]) for key in POSTED]
        gram = np.array(given["gram"], dtype=float).reshape(saved.gram.shape)
        moments = np.array(given["moments"], dtype=float).reshape(saved.moments.shape)
        sound = all(map(math.isfinite, last)) and 0 <= last[1] < 1 and abs(moments).max() < 1e12
        sound = sound and abs(gram).max() < 1e9 and np.linalg.eigvalsh(gram).min() > -1e-6
        sound = sound and (gram == gram.swapaxes(1, 2)).all()
    except (KeyError, TypeError, ValueError, OverflowError):
        sound = False
    if not sound:
        raise ValueError("it is damaged")
    return replace(saved, gram=gram, moments=moments), last
