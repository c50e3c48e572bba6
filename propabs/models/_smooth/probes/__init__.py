"""What probes have read, set beside the sweeps that the user may resemble."""
