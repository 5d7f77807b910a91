# PTRL, made to learn fast and stay there.
# The values that depend on the kind of site are in case/.
defaults:
  - override /hparams@_global_.hparams: tuned

_target_: ptrl.ActorCritic
episodes: ${case.ptrl.episodes}
algorithm: ${case.ptrl.algorithm}
critic: ${case.ptrl.critic}
control: ${case.ptrl.control}
features: ${case.ptrl.features}
shaping: true
start_from: null # or pretrained, under operation=continuous
