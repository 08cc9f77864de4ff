"""The regressions on X^S inside the GCM test: of the environment, and of the score residuals."""

from ._base import Regressions, ScoreResiduals
from ._resolve import prepare_regressions

__all__ = ["Regressions", "ScoreResiduals", "prepare_regressions"]
