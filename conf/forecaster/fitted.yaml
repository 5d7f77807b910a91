# A small network, trained across real homes, that improves on the running mean's solar and load.
_target_: ptrl.FittedForecaster
