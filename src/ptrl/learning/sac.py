"""Algorithm 1 of Jeon, Tong and Zhao (arXiv 2507.09794): soft actor-critic.

It is PTRL when the action is the thresholds, and the SAC baseline when it is the raw powers.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.optim import Adam

from ptrl.learning import losses
from ptrl.learning.actor import GaussianActor
from ptrl.learning.critics import Critic
from ptrl.learning.learner import Learner
from ptrl.learning.replay import ReplayDataModule, Transitions


class SacLearner(Learner):
    """A Gaussian actor ρ(x̂; ψ), any critic, and the temperature α."""

    actor: GaussianActor
    data: ReplayDataModule

    def __init__(
        self,
        actor: GaussianActor,
        critic: Critic,
        data: ReplayDataModule,
        actor_loss: Callable[..., Tensor] = losses.actor_loss,
        critic_loss: Callable[..., Tensor] = losses.critic_loss,
    ) -> None:
        super().__init__(actor, data)
        self.critic = critic
        self.actor_loss = actor_loss
        self.critic_loss = critic_loss
        self.log_temperature = nn.Parameter(torch.tensor(math.log(self.settings.temperature)))

    def configure_optimizers(self) -> list[Adam]:
        tuned = [self.log_temperature] if self.settings.tune_temperature else []
        critic_weights = [weight for weight in self.critic.parameters() if weight.requires_grad]
        return [
            Adam([*self.actor.parameters(), *tuned], self.settings.actor_lr, fused=True),
            Adam(critic_weights, self.settings.critic_lr, fused=True),
        ]

    @property
    def temperature(self) -> Tensor:
        """α, which falls with the learning rates."""
        return self.log_temperature.detach().exp() * self.lr_share

    def on_train_epoch_start(self) -> None:
        """Play episodes with sampled thresholds, and store (x̂, θ, r, x̂′) in the buffer D."""
        steps = self.play(self.data.sample_episodes(), lambda state: self.actor.sample(state)[0])
        self.data.store(self.critic.transitions(steps))
        self.scale_learning_rates(self.settings.decay(self.data.progress))

    def training_step(self, batch: Transitions, batch_idx: int) -> None:
        """One update, on a minibatch from D."""
        actor_optimizer, critic_optimizer = self.trainer.optimizers
        temperature, tuned = self.temperature, self.settings.tune_temperature

        # The target ξ. A fixed α only keeps the actor exploring, and is no part of the value.
        with torch.no_grad():
            next_action, next_log_density = self.actor.sample(batch.next_state)
            next_bonus = losses.entropy_bonus(next_log_density, temperature) if tuned else 0.0
            target = self.critic.target(batch, next_action, next_bonus)

        # The critic's weights φ descend L_Q.
        self.descend(critic_optimizer, self.critic_loss(self.critic.estimates(batch), target))

        # The actor's weights ψ ascend L_ρ, and α aims at an entropy of −1 for each dimension.
        action, log_density = self.actor.sample(batch.state)
        bonus = losses.entropy_bonus(log_density, temperature)
        loss = self.actor_loss(self.critic.value(batch, action), bonus)
        if tuned:
            target_entropy = -self.actor.action_size
            loss = loss + losses.temperature_loss(self.log_temperature, log_density, target_entropy)
        self.descend(actor_optimizer, loss)

        # The target's weights φ̄ follow φ.
        self.critic.update_targets()
