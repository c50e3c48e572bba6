"""Optuna studies: the search space, the sharing of trials, their scoring, and the final report."""
