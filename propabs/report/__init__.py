"""Figures and the comparison page. `propabs report` is the interface."""
