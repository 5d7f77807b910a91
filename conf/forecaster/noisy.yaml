# The future, blurred. No real controller has it: sweep the error to see what accuracy is worth.
defaults: [perfect, _self_]

error: 0.2 # the deviation of a far forecast, as a share of the truth
seed: 0
