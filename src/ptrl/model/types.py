"""The core types."""

from ptrl.model.episodes import Continuous, Episodes, Jobs, Periods
from ptrl.model.observation import Observation
from ptrl.model.policy import Action, Policy

__all__ = ["Action", "Continuous", "Episodes", "Jobs", "Observation", "Periods", "Policy"]
