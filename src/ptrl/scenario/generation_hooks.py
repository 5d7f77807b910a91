"""What a fitted generation model may offer the planners, checked, since it may be a plug-in."""

from typing import Protocol, runtime_checkable

import numpy as np

from ptrl.errors import InputError
from ptrl.model.generation import Chain, Forecast


@runtime_checkable
class HasChain(Protocol):
    """A model that the exact optimum can plan on."""

    def chain(self, levels: int) -> Chain:
        """The model with so many levels of generation in each slot."""


@runtime_checkable
class HasForecast(Protocol):
    """A model that MPC can plan on."""

    def forecast(self) -> Forecast:
        """The mean of later generation, given the present reading."""


def checked_chain(chain: object, slots: int) -> Chain:
    """The chain, or an error that says what a model's `chain` must give."""
    if isinstance(chain, Chain):
        levels = _width(chain.levels_kw)
        if (
            levels >= 2
            and _is_table(chain.levels_kw, slots, levels)
            and _is_table(chain.transitions, slots, levels, levels)
            and (np.diff(chain.levels_kw) >= -1e-9).all()
            and (chain.transitions >= -1e-9).all()
            and np.allclose(chain.transitions.sum(-1), 1)
        ):
            return chain
    raise InputError(
        f"dg: chain(levels) must give a ptrl.Chain of arrays: rising levels_kw [{slots},L] with "
        f"L of 2 or more, and transitions [{slots},L,L] whose rows are probabilities."
    )


def checked_forecast(forecast: object, slots: int) -> Forecast:
    """The forecast, or an error that says what a model's `forecast` must give."""
    if (
        isinstance(forecast, Forecast)
        and all(_is_table(x, slots) for x in (forecast.mean_kw, forecast.low_kw, forecast.high_kw))
        and _is_table(forecast.gain, slots, max(_width(forecast.gain), 1))
    ):
        return forecast
    raise InputError(
        f"dg: forecast() must give a ptrl.Forecast of arrays: mean_kw, low_kw and high_kw "
        f"[{slots}], and gain [{slots},A]."
    )


def _width(table: object) -> int:
    return table.shape[-1] if isinstance(table, np.ndarray) and table.ndim else 0


def _is_table(table: object, *shape: int) -> bool:
    return isinstance(table, np.ndarray) and table.shape == shape and bool(np.isfinite(table).all())
