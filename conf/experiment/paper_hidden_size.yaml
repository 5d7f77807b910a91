# @package _global_
# The paper's sensitivity to the size of the hidden layers.
defaults:
  - override /dg: independent
  - override /agent: ptrl_paper

train:
  episodes: 8000
validation:
  count: 32
tracking:
  experiment: paper_hidden_size
test:
  policies: [optimal, mpc, mpc_20, procrastinate]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(2)
      hparams.hidden_sizes: "[64,64],[128,128],[256,256]"
