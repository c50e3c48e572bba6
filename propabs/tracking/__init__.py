"""MLflow logging and plugins. MLflow imports this package on its own start, so this file imports nothing heavy."""

from typing import Any

__all__ = ["log_model"]


def log_model(model: Any, name: str = "selector") -> Any:
    """Log a fitted selector to the active run as an MLflow model, and return its `ModelInfo`."""
    from propabs.tracking._flavor import log_selector

    return log_selector(model, name)
