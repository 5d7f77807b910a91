# The same thresholds, trained by back-propagating the reward through the rule.
# The values that depend on the kind of site are in case/.
defaults:
  - override /hparams@_global_.hparams: pathwise

_target_: ptrl.Pathwise
episodes: ${case.pathwise.episodes}
features: ${case.pathwise.features}
start_from: null # or pretrained, under operation=continuous
