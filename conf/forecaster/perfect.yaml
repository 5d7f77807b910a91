# The future itself, which no real controller has. It shows what knowledge is worth.
_target_: ptrl.Oracle
knows: [solar, load, arrivals, prices]
otherwise: { _target_: ptrl.FittedForecaster } # for what it does not know
