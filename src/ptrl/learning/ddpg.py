"""The paper's DDPG baseline: a deterministic actor with a target of its own."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor
from torch.optim import Adam

from ptrl.learning import losses
from ptrl.learning.actor import Actor
from ptrl.learning.critics import Critic
from ptrl.learning.learner import Learner
from ptrl.learning.networks import soft_update
from ptrl.learning.replay import ReplayDataModule, Transitions


class DdpgLearner(Learner):
    """As SAC with no entropy. The critic's target takes its action from the target actor."""

    data: ReplayDataModule

    def __init__(
        self,
        actor: Actor,
        critic: Critic,
        data: ReplayDataModule,
        actor_loss: Callable[..., Tensor] = losses.actor_loss,
        critic_loss: Callable[..., Tensor] = losses.critic_loss,
    ) -> None:
        super().__init__(actor, data)
        self.critic = critic
        self.actor_loss = actor_loss
        self.critic_loss = critic_loss
        self.target_actor = copy.deepcopy(actor).requires_grad_(False)

    def configure_optimizers(self) -> list[Adam]:
        critic_weights = [weight for weight in self.critic.parameters() if weight.requires_grad]
        return [
            Adam(self.actor.parameters(), self.settings.actor_lr, fused=True),
            Adam(critic_weights, self.settings.critic_lr, fused=True),
        ]

    def explore(self, state: Tensor) -> Tensor:
        """clip(ρ(x̂; ψ) + σ·ε, −1, 1) with ε ~ N(0, I), where σ is `hparams.noise`."""
        action = self.actor.act(state)
        return (action + self.settings.noise * torch.randn_like(action)).clamp(-1, 1)

    def on_train_epoch_start(self) -> None:
        """Play episodes with noisy actions, and store their transitions."""
        steps = self.play(self.data.sample_episodes(), self.explore)
        self.data.store(self.critic.transitions(steps))
        self.scale_learning_rates(self.settings.decay(self.data.progress))

    def training_step(self, batch: Transitions, batch_idx: int) -> None:
        """One update of the critic, then of the actor, then of both targets."""
        actor_optimizer, critic_optimizer = self.trainer.optimizers
        with torch.no_grad():
            target = self.critic.target(batch, self.target_actor.act(batch.next_state), 0.0)
        self.descend(critic_optimizer, self.critic_loss(self.critic.estimates(batch), target))

        value = self.critic.value(batch, self.actor.act(batch.state))
        self.descend(actor_optimizer, self.actor_loss(value, 0.0))

        self.critic.update_targets()
        soft_update(self.target_actor, self.actor, self.settings.tau)
