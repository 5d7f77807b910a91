"""The mean of real-time prices, which are known only as their step begins.

Each of the last days lends its prices, moved by how far the present price is from that day's at
this time. Prices spike, so that is done on the scale u = asinh(price / unit), which is logarithmic
for large prices and takes negative ones too. With a lead of t hours, day k gives

    u_k(t) + (u(now) − u_k(now)) · PRICE_FADE^t

and the forecast is the weighted mean of the prices that these stand for.
"""

import numpy as np

from ptrl.model.arrays import TINY

PRICE_DAYS = 28
FADE_DAYS = 14  # a day's weight falls by e in this time
PRICE_FADE = 0.8  # what is left of the present excess, an hour further ahead
UNIT_SHARE = 0.25  # of the mean size of the prices


def real_time_mean(past: np.ndarray, steps_per_day: int, horizon: int) -> np.ndarray:
    """[B,H] from the last PRICE_DAYS of prices and the present one. With no past, that persists."""
    present = past[:, -1:]
    known = np.isfinite(past)
    unit = UNIT_SHARE * abs(np.where(known, past, 0)).sum(1) / known.sum(1).clip(min=1) + TINY
    scaled = np.arcsinh(past / unit[:, None])
    days = scaled[:, :-1].reshape(len(past), PRICE_DAYS, steps_per_day)  # each starts at this time
    lead = np.arange(horizon)
    fade = PRICE_FADE ** (lead * 24 / steps_per_day)
    paths = days[..., lead % steps_per_day] + (scaled[:, -1:] - days[..., 0])[..., None] * fade
    weight = np.exp(np.arange(PRICE_DAYS) / FADE_DAYS)[:, None] * np.isfinite(paths)
    total = (weight * np.sinh(np.where(weight > 0, paths, 0))).sum(1) * unit[:, None]
    return np.where(weight.any(1), total / (weight.sum(1) + TINY), present)
