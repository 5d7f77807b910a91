"""Where `optimum_is_best` was."""

from ptrl.app.runs.testing import optimum_is_best

__all__ = ["optimum_is_best"]
