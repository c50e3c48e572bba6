"""How probes are chosen: the settings, what all protocols share, and a small class for each."""
