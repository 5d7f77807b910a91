"""Checkpoints of format 1 held each network, and each of Adam's moments, as one flat vector."""

from typing import Any

from torch import Tensor, nn
from torch.optim import Optimizer

Learner = Any  # a `ptrl.Learner`, whose package imports this one


def from_format_1(old: dict[str, Any], learner: Learner) -> dict[str, Any]:
    """The same state in today's format. The learner gives the shapes."""
    optimizers: Any = learner.configure_optimizers()
    optimizers = optimizers if isinstance(optimizers, list) else [optimizers]
    kept = max(reversed(old["curve"]), key=lambda point: point["reward"])  # of ties, the later
    return {
        "weights": _weights(old["weights"], learner),
        "optimizers": [
            _optimizer(saved, optimizer, _homes(old["weights"], learner))
            for saved, optimizer in zip(old["optimisers"], optimizers, strict=True)
        ],
        "schedulers": [],
        "data": _data(old, learner),
        "best": {
            "weights": _weights(old["best"], learner),
            "reward": old["best_reward"],
            "episode": int(kept["episodes"]),
        },
        "curve": old["curve"],
        "episode_rewards": old["episode_rewards"],
    }


def _homes(weights: dict[str, Tensor], learner: Learner) -> dict[str, nn.Module | Tensor]:
    """Today's home of each of the old tensors."""
    count = sum(key.startswith("critic.") for key in weights) // 2
    homes = {"actor.vector": "actor", "target_actor.vector": "target_actor"}
    for number in range(count):
        homes[f"critic.registered.{number}.vector"] = f"critic.networks.{number}"
        homes[f"critic.registered.{count + number}.vector"] = f"critic.targets.{number}"
    homes["log_temperature"] = "log_temperature"
    parts = dict(learner.named_modules()) | dict(learner.named_parameters())
    # SAC stored a target actor that it never used.
    return {key: parts[home] for key, home in homes.items() if home in parts}


def _split(vector: Tensor, home: nn.Module | Tensor) -> dict[Tensor, Tensor]:
    """Each parameter's part of a vector: each layer's weight [in,out] and bias, then the table."""
    if isinstance(home, Tensor):
        return {home: vector}
    named = sorted(home.named_parameters(), key=lambda entry: entry[0] == "table")
    parts = vector.split([parameter.numel() for _, parameter in named])
    return {
        parameter: part.view(parameter.shape[::-1]).T.contiguous()
        if name.endswith("weight")
        else part.view(parameter.shape).clone()
        for (name, parameter), part in zip(named, parts, strict=True)
    }


def _weights(old: dict[str, Tensor], learner: Learner) -> dict[str, Tensor]:
    values: dict[Tensor, Tensor] = {}
    for key, home in _homes(old, learner).items():
        values |= _split(old[key], home)
    return {name: values[parameter] for name, parameter in learner.named_parameters()}


def _optimizer(
    old: dict[str, Any], optimizer: Optimizer, homes: dict[str, nn.Module | Tensor]
) -> dict[str, Any]:
    [group] = optimizer.param_groups
    index = {parameter: number for number, parameter in enumerate(group["params"])}
    own = [
        home
        for home in homes.values()
        if (home if isinstance(home, Tensor) else next(home.parameters())) in index
    ]
    state = {}
    for number, saved in old["state"].items():  # none before the first update
        means, squares = (_split(saved[key], own[number]) for key in ("exp_avg", "exp_avg_sq"))
        for parameter in means:
            state[index[parameter]] = {
                "step": saved["step"].clone(),
                "exp_avg": means[parameter],
                "exp_avg_sq": squares[parameter],
            }
    return optimizer.state_dict() | {"state": state}


def _data(old: dict[str, Any], learner: Learner) -> dict[str, Any]:
    saved = old["data"]
    data = dict(zip(("round", "episodes", "steps"), saved["counts"], strict=True))
    data |= {"updates": old["updates"], "seconds": old["seconds"]}
    if "rows" in saved:
        state, action = learner.task.state_size, learner.task.action_size
        # A row is a state and its context, the action, the reward, `continues`, and the next two.
        context = (saved["rows"].shape[1] - action - 2) // 2 - state
        widths = [state, context, action, 1, 1, state, context]
        data["buffer"] = {"rows": saved["rows"], "widths": widths, "added": saved["added"]}
    return data
