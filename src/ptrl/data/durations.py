"""The lengths of time that the readers share."""

import pandas as pd

ZERO = pd.Timedelta(seconds=0)
SECOND = pd.Timedelta(seconds=1)
MINUTE = pd.Timedelta(minutes=1)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
LEAP_YEAR = 366 * DAY

DAY_MINUTES = 24 * 60
DAY_SECONDS = 24 * 3600
