"""trainer.compile: a learner's own update, run as one piece of compiled code.

With networks this small, most of an update goes on calling torch and Lightning, not on arithmetic.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch._dynamo.exc import FailOnRecompileLimitHit, TorchDynamoException

from ptrl.errors import InputError
from ptrl.learning.ddpg import DdpgLearner
from ptrl.learning.learner import Learner
from ptrl.learning.sac import SacLearner

OPTIONS: dict[str, Any] = {
    "cpp_wrapper": True,  # no Python between kernels
    "fallback_random": True,  # the same noise as without compiling
}


class Compiled(LightningModule):
    """Plays a round and makes all its updates at once, which leaves Lightning no batch to serve."""

    def __init__(self, learner: Learner) -> None:
        super().__init__()
        on_cpu = learner.data.training.accelerator == "cpu"
        if not (isinstance(learner, SacLearner | DdpgLearner) and on_cpu):
            raise InputError(
                "trainer.compile is for the built-in SAC and DDPG on the CPU, and not for "
                "agent=pathwise or agent.critic=stores. Set trainer.compile=false."
            )
        if not hasattr(torch._dynamo.config, "trace_autograd_ops"):
            raise InputError("trainer.compile needs a newer torch, such as 2.13. Upgrade torch.")
        self.automatic_optimization = False
        self.learner = learner
        self.data = learner.data
        torch.compiler.reset()  # or a sweep's earlier jobs use up torch's limit on recompiling
        self.update = torch.compile(
            learner.training_step, fullgraph=True, dynamic=False, options=OPTIONS
        )

    def configure_optimizers(self) -> Any:
        return self.learner.configure_optimizers()

    def on_train_epoch_start(self) -> None:
        """The whole round."""
        self.learner.on_train_epoch_start()
        # Compiled code holds a number as a constant, and would be made anew for every round.
        self.learner.scale_learning_rates(torch.as_tensor(self.learner.lr_share))
        with _compiling():
            for batch in self.data.batches():
                # Adam makes its moments in a first, ordinary update.
                (self.update if self.data.updates else self.learner.training_step)(batch, 0)
                self.data.updates += 1

    def training_step(self, *_: Any) -> None:
        """Never called, but Lightning asks for it."""


@contextmanager
def _compiling() -> Iterator[None]:
    # The moments of a unit that never fires decay into subnormal numbers, which are slow.
    torch.set_flush_denormal(True)
    try:
        with torch._dynamo.config.patch(trace_autograd_ops=True):
            yield
    except (TorchDynamoException, FailOnRecompileLimitHit) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"trainer.compile needs a C++ compiler, and an update that torch can trace ({cause}). "
            "Set trainer.compile=false."
        ) from None
    finally:
        torch.set_flush_denormal(False)
