# One list from the position, probed in one round. See docs/protocols.md.
kind: list  # How probes are chosen: list, search, set_b or track. Choose it with protocol=...
error_db: 0.0  # Standard deviation of the Gaussian error in every reading, in training and test [dB]
step_db: 0.0  # Readings are rounded to multiples of this, as reports are to 1; 0: not rounded [dB]
report: 0  # A phone reports only so many of a round's probes, in 5G's steps; 0: all, as they read [beam pairs]
frame_ms: 20.0  # For the net rate: the time from one beam selection to the next [ms]
probe_ms: 0.036  # For the net rate: the time of one probe, here four OFDM symbols at 120 kHz [ms]
round_ms: 0.5  # For the net rate: the time to report a round and act on it, here four slots at 120 kHz [ms]
