# @package _global_
# The paper's grid search for DDPG. It names the two axes; the points are ours.
defaults:
  - override /agent: ddpg

train:
  episodes: 8000
tracking:
  experiment: paper_ddpg_grid
test:
  policies: [optimal, mpc, mpc_20, procrastinate]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(1)
      hparams.actor_lr: 1e-4,5e-4,3e-3
      hparams.hidden_sizes: "[64,64],[128,128],[256,256]"
