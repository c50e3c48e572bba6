"""Fitted models in forms that need nothing of propabs."""
