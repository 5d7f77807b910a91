"""Lightning modules and DataModules. Sampling, validation and logging are handed in.

Each learner is one module: sac.py (the paper's Algorithm 1), ddpg.py, dhp.py and pathwise.py. All
meet a scenario through task.py, get their episodes from sources.py, and are run by trainer.py.
"""
