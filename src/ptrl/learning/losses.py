"""Every loss and target, under the symbols of Jeon, Tong and Zhao (arXiv 2507.09794).

Each argument has a row for each transition, [B,1], unless it says otherwise.
"""

from torch import Tensor


def entropy_bonus(log_density: Tensor, temperature: Tensor) -> Tensor:
    """−α·log φ(θ)."""
    return -temperature * log_density


def bellman_target(
    reward: Tensor, continues: Tensor, next_value: Tensor, next_bonus: Tensor | float
) -> Tensor:
    """ξ = r + γ·(Q(x̂′, θ′; φ̄) − α·log φ(θ′)). `continues` is γ, and 0 at an episode's end."""
    return reward + continues * (next_value + next_bonus)


def marginal_cost_target(
    unmet_cost: Tensor, continues: Tensor, charged: Tensor, charged_cost: Tensor, left_cost: Tensor
) -> Tensor:
    """The target for μ: (∂v′/∂y)·c′ + (1 − ∂v′/∂y)·μ̄′, and η·q′(y′) at the deadline.

    Of one more kWh, the share `charged` is charged in the next step, and the rest is left again.
    """
    next_cost = charged * charged_cost + (1 - charged) * left_cost
    return continues * next_cost + (1 - continues) * unmet_cost


def critic_loss(estimates: Tensor, target: Tensor) -> Tensor:
    """L_Q = E[(Q(x̂, θ; φ) − ξ)²], summed over the critic's N networks. `estimates` is [B,N]."""
    return (estimates - target).square().sum() / len(target)


def marginal_value_loss(estimates: Tensor, slope: Tensor, in_use: Tensor) -> Tensor:
    """E[(λ(x̂; φ) − ∂(r + λ̄′·s′)/∂s)²], summed over the stores s in use and the critic's networks.

    `slope` and `in_use` are [B,stores], and `estimates` is [B,stores,networks].
    """
    return ((estimates - slope[..., None]).square() * in_use[..., None]).sum() / len(slope)


def actor_loss(value: Tensor, bonus: Tensor | float) -> Tensor:
    """−L_ρ = −E[Q(x̂, θ(ψ); φ) − α·log φ(θ(ψ))]. DDPG has no bonus."""
    return -(value + bonus).mean()


def temperature_loss(log_temperature: Tensor, log_density: Tensor, target_entropy: float) -> Tensor:
    """SAC's own: α falls while the entropy −log φ(θ) is above its target, and else rises."""
    return log_temperature * (-log_density.detach().mean() - target_entropy)


def pathwise_loss(returns: Tensor, outputs: Tensor, temperature: float) -> Tensor:
    """Minus the mean of the episodes' returns [B], plus a penalty on all the actor's outputs.

    A saturated tanh has no slope left to learn by. The penalty keeps it open, as entropy does.
    """
    return (temperature * outputs.square().sum() - returns.sum()) / len(returns)
