"""The omnibus test, and the residuals that its parts need."""

from ._test import OmnibusTest

__all__ = ["OmnibusTest"]
