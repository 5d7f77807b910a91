# One car and a battery, in single sessions.
ptrl:
  episodes: 6000
  algorithm: dhp
  critic: stores
  control: window
  features: rich
  actor_lr: 1.0e-3
  critic_lr: 3.0e-3
  batch_size: 256
  tau: 0.1
  temperature: 1.0e-4
  noise: 0.3
  updates_per_step: 0.04
  episodes_per_round: 64
  output_scale: 0.1
  max_hours: 24
  update_hours: 1.0
pathwise:
  episodes: 200000
  features: rich
  actor_lr: 0.02
  batch_size: 256
  output_scale: 0.1
  max_hours: 24
mpc:
  window_steps: 20
seasons: 4 # of experiment=home's generation model
