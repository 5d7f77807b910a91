"""TD3 (Fujimoto, van Hoof and Meger, 2018) as a plug-in: ptrl --config-dir conf agent=td3"""

import copy
from dataclasses import dataclass

import torch

import ptrl


class Td3Learner(ptrl.Learner):
    """Two critics, a smoothed target action, and an actor that is updated less often."""

    def __init__(self, task: ptrl.Task, training: ptrl.Training) -> None:
        super().__init__(ptrl.Actor(task, training), ptrl.ReplayDataModule(task, training))
        self.critic = ptrl.ValueCritic(task, training)  # its target is the lowest network's
        self.target_actor = copy.deepcopy(self.actor).requires_grad_(False)

    def configure_optimizers(self) -> list[torch.optim.Adam]:
        return [
            torch.optim.Adam(self.actor.parameters(), self.settings.actor_lr),
            torch.optim.Adam(self.critic.networks.parameters(), self.settings.critic_lr),
        ]

    def explore(self, state: torch.Tensor) -> torch.Tensor:
        action = self.actor.act(state)
        return (action + self.settings.noise * torch.randn_like(action)).clamp(-1, 1)

    def on_train_epoch_start(self) -> None:
        steps = self.play(self.data.sample_episodes(), self.explore)
        self.data.store(self.critic.transitions(steps))

    def training_step(self, batch: ptrl.Transitions, batch_idx: int) -> None:
        actor_optimizer, critic_optimizer = self.trainer.optimizers
        settings = self.settings
        with torch.no_grad():
            noise = settings.target_noise * torch.randn_like(batch.action)
            noise = noise.clamp(-settings.noise_clip, settings.noise_clip)
            next_action = (self.target_actor.act(batch.next_state) + noise).clamp(-1, 1)
            target = self.critic.target(batch, next_action, next_bonus=0.0)
        self.descend(critic_optimizer, (self.critic.estimates(batch) - target).square().mean())

        if self.data.updates % settings.policy_delay == 0:
            first_critic = self.critic(batch.state, self.actor.act(batch.state))[:, 0]
            self.descend(actor_optimizer, -first_critic.mean())
            self.critic.update_targets()
            ptrl.soft_update(self.target_actor, self.actor, settings.tau)


@dataclass
class Td3:
    """The agent that conf/agent/td3.yaml builds."""

    features: str
    control: str
    shaping: bool

    def check(self, scenario: ptrl.Scenario) -> None:
        """A fleet's sessions have a state for each car, and a transition holds only one."""
        if scenario.site.many_jobs and not scenario.site.continuous:
            raise ptrl.InputError("This TD3 serves a fleet only under operation=continuous.")

    def fit(self, scenario: ptrl.Scenario, training: ptrl.Training):
        task = ptrl.Task(scenario, self.features, self.control, self.shaping)
        return ptrl.fit_learner(Td3Learner(task, training))
