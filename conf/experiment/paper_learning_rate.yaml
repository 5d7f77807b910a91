# @package _global_
# The paper's sensitivity to the learning rate, which actor and critic share.
defaults:
  - override /dg: independent
  - override /agent: ptrl_paper

hparams:
  critic_lr: ${hparams.actor_lr}
train:
  episodes: 8000
validation:
  count: 32
tracking:
  experiment: paper_learning_rate
test:
  policies: [optimal, mpc, mpc_20, procrastinate]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(2)
      hparams.actor_lr: 1e-4,5e-4,1e-3,5e-3,1e-2
