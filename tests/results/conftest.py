from tests.inspection.conftest import data, fitted, selector

__all__ = ["data", "fitted", "selector"]
