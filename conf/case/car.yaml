# One car and no battery, in single sessions: the paper's household.
ptrl:
  episodes: 1400
  algorithm: sac
  critic: marginal
  control: window
  features: rich
  actor_lr: 1.0e-3
  critic_lr: 5.0e-3
  batch_size: 256
  tau: 0.05
  temperature: 0.002
  noise: 0.1
  updates_per_step: 0.25
  episodes_per_round: 8
  output_scale: 0.1
  max_hours: 24
  update_hours: 1.0
pathwise:
  episodes: 60000
  features: rich
  actor_lr: 0.02
  batch_size: 256
  output_scale: 0.1
  max_hours: 24
mpc:
  window_steps: 20
seasons: 4 # of experiment=home's generation model
