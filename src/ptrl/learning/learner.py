"""What every learner shares: an actor, its data, and the policy that it would deploy."""

from collections.abc import Callable

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.optim import Optimizer

from ptrl.learning.actor import Actor
from ptrl.learning.rounds import RoundDataModule, Stream
from ptrl.learning.segments import Segments
from ptrl.learning.task import Step
from ptrl.model.episodes import Episodes
from ptrl.model.policy import Policy


class Learner(LightningModule):
    """Steps its own optimisers, so that an update reads like the printed algorithm.

    An epoch is a round. Lightning's counters start again on resuming; those of `data` go on.
    """

    def __init__(self, actor: Actor, data: RoundDataModule) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.actor = actor
        self.data = data
        self.task = data.task
        self.settings = data.training.hparams
        self.lr_share: float | Tensor = 1.0  # of the first learning rates

    def forward(self, state: Tensor) -> Tensor:
        """The action without exploration."""
        return self.actor.act(state)

    def policy(self) -> Policy:
        """The policy as it would be deployed now."""
        return self.task.policy(self.actor.frozen())

    @torch.no_grad()
    def play(
        self, episodes: Episodes | Segments, explore: Callable[[Tensor], Tensor]
    ) -> list[Step]:
        """Simulate episodes with the actions that `explore` gives, and record their returns."""

        def choose(state: np.ndarray) -> np.ndarray:
            action = explore(torch.tensor(state, dtype=torch.float32, device=self.device))
            return action.cpu().numpy().astype(float)

        steps = self.task.play(episodes, choose)
        returns = np.zeros(len(steps[0].state))
        for step in steps:
            returns[step.observation.episode] += step.outcome.reward
            self.data.steps += len(step.state)
        rng = self.data.rng(self.data.round, Stream.SHUFFLE)
        self.data.training.episode_rewards += rng.permutation(returns).tolist()  # not longest first
        return steps

    def descend(self, optimizer: Optimizer, loss: Tensor) -> None:
        """One step down a loss. Only this optimiser's weights get a gradient, which saves work."""
        if torch.compiler.is_compiling():
            return _traceable_adam_step(optimizer, loss)
        optimizer.zero_grad()
        weights = (weight for group in optimizer.param_groups for weight in group["params"])
        loss.backward(inputs=[weight for weight in weights if weight.requires_grad])
        optimizer.step()

    def scale_learning_rates(self, share: float | Tensor) -> None:
        """Set each rate to a share of its first value."""
        self.lr_share = share
        for optimizer in self.trainer.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = group.setdefault("initial_lr", group["lr"]) * share


def _traceable_adam_step(adam: Optimizer, loss: Tensor) -> None:
    """`Adam.step` on Adam's own state. torch cannot trace that and a gradient as one graph."""
    [group] = adam.param_groups
    weights = [weight for weight in group["params"] if weight.requires_grad]
    beta1, beta2 = group["betas"]
    gradients = torch.autograd.grad(loss, weights)
    with torch.no_grad():
        for weight, gradient in zip(weights, gradients, strict=True):
            state = adam.state[weight]
            step = state["step"].add_(1)
            mean = state["exp_avg"].lerp_(gradient, 1 - beta1)
            square = state["exp_avg_sq"].lerp_(gradient.square(), 1 - beta2)
            rate = group["lr"] / (1 - beta1**step)
            weight -= rate * mean / (square.sqrt() * (1 - beta2**step).rsqrt() + group["eps"])
