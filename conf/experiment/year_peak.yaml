# @package _global_
# The homes of experiment=year, on a flat price and a charge for each month's peak.
defaults:
  - standard_homes
  - override /operation: continuous
  - override /forecaster: running_mean # fitted was trained under these homes' sky
  - override /household: battery
  - override /tariff: standard/monthly_peak
  - override /agent: pathwise

# The forecast alone says little about a peak, so there is more to learn.
hparams:
  actor_lr: &rate 0.002
case: # for the learners in test.policies
  ptrl: { actor_lr: *rate }
  pathwise: { actor_lr: *rate }
tracking:
  experiment: year_peak
