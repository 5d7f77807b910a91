"""trainer.compile, against the same training without it."""

import shutil
from dataclasses import replace
from functools import partial

import pytest
import torch
import torch._inductor as inductor
from learning.test_training import prepared, weights

import ptrl


def fitted(scenario, name, *overrides, **changes):
    agent, training = prepared(scenario, name, "hparams.hidden_sizes=[16]", *overrides)
    latest = iter(range(99))
    training = replace(training, validate=lambda policy: {"reward": next(latest)}, **changes)
    return weights(agent.fit(scenario, training)), training


@pytest.fixture
def hourly(scenario_for):
    return scenario_for("step_minutes=60", "dg=independent")


@pytest.fixture
def traced_only(monkeypatch):
    """The same graph, without the half minute that its C++ takes to build."""
    compile_ = partial(torch.compile, backend="eager")
    monkeypatch.setattr(torch, "compile", lambda *a, options, **keywords: compile_(*a, **keywords))


def assert_trains_alike(scenario, name, *overrides):
    overrides = "train.episodes=16", *overrides
    plain, spent = fitted(scenario, name, *overrides)
    compiled, compiled_spent = fitted(scenario, name, *overrides, "trainer.compile=true")
    untrained, _ = fitted(scenario, name, "train.episodes=1")
    assert abs(compiled - plain).max() < 0.01 * abs(plain - untrained).max()
    assert compiled_spent.curve[-1]["updates"] == spent.curve[-1]["updates"] > 20


@pytest.mark.skipif(not shutil.which("g++"), reason="there is no C++ compiler")
def test_compiled_training_ends_at_the_same_weights(hourly):
    # Probing for vector instructions and precompiling headers would take longer than one build.
    quick_build = {"cpp.vec_isa_ok": False, "cpp_cache_precompile_headers": False}
    with inductor.config.patch(quick_build):
        assert_trains_alike(hourly, "ptrl_paper")


@pytest.mark.parametrize("name", ["ddpg", "ptrl"])
def test_traced_training_does_too_while_the_rates_fall(hourly, traced_only, name):
    falling = "hparams.final_lr_share=0.1", "hparams.episodes_per_round=1"
    assert_trains_alike(hourly, name, *falling, "hparams.updates_per_step=1")


def test_a_resumed_compiled_run_equals_an_unbroken_one(hourly, traced_only, tmp_path):
    run = partial(fitted, hourly, "sac", "train.episodes=16", "trainer.compile=true")

    def crash(point):
        if point["episodes"] == 16:
            raise MemoryError

    with pytest.raises(MemoryError):
        run(checkpoint=tmp_path / "c", checkpoint_seconds=0, on_score=crash)
    agent, training = prepared(
        hourly, "sac", "hparams.hidden_sizes=[16]", "train.episodes=16", "trainer.compile=true"
    )
    resumed = replace(training, checkpoint=tmp_path / "c", validate=lambda policy: {"reward": 99})
    assert (weights(agent.fit(hourly, resumed)) == run()[0]).all()


def test_what_cannot_be_compiled_is_refused(hourly, traced_only):
    with pytest.raises(ptrl.InputError, match="built-in SAC and DDPG"):
        fitted(hourly, "pathwise", "trainer.compile=true")
    agent, training = prepared(hourly, "ddpg", "trainer.compile=true")
    branching = replace(agent, actor_loss=lambda value, bonus: value.sum() if value[0] else -value)
    with pytest.raises(ptrl.InputError, match=r"can trace \(.+\)\. Set trainer.compile=false"):
        branching.fit(hourly, training)
