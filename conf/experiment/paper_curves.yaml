# @package _global_
# The paper's learning curves, synthetic tests, thresholds, field test and evaluation times.
train:
  episodes: 8000
validation:
  count: 32
tracking:
  experiment: paper_curves
test:
  policies: [optimal, mpc, mpc_20, procrastinate]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(3)
      dg: independent,markov
      agent: ptrl_paper,sac,ddpg
