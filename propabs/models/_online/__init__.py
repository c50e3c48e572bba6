"""Learning from the probes alone."""
