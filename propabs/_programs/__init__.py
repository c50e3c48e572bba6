"""What the entry points `propabs.run`, `propabs.sweep` and `propabs.cli` are made of."""
