"""The prices at which every store states its thresholds, from the dearest to the cheapest."""

import numpy as np

from ptrl.control.thresholds.outlook import Outlook

# Scarce power costs a premium on the import price: a share of what a kWh in this step would cost if
# it set the peak, or went unmet.
PREMIUMS = np.array([0.9, 0.3, 0.1, 0.03, 0.01, 0.003], np.float32)
SPREAD = np.linspace(1, 0, 9, dtype=np.float32)  # from the import price down to the export price
AT_IMPORT = len(PREMIUMS)
AT_MIDDLE = AT_IMPORT + len(SPREAD) // 2
AT_EXPORT = AT_IMPORT + len(SPREAD) - 1
RUNGS = AT_EXPORT + 1
TIE = 2e-4  # of the mean price


def ladder_of(outlook: Outlook, tie: float = TIE) -> np.ndarray:
    """[B,RUNGS]. At a tie, solar is stored now, and imports wait unless power may grow scarce."""
    import_price, export_price = outlook.observation.prices
    margin = tie * outlook.price_unit
    high = import_price + (-margin if outlook.is_capped else margin)
    low = outlook.earned(export_price, import_price) - margin
    scarcest = outlook.demand_price / outlook.site.step_hours
    scarcest = np.where(scarcest > 0, scarcest, np.float32(outlook.site.penalty.linear))
    scarce = high[:, None] + scarcest[:, None] * PREMIUMS
    return np.concatenate([scarce, low[:, None] + (high - low)[:, None] * SPREAD], axis=1)
