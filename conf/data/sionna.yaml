# Beam sweeps simulated on the scene's trace or, with data.path, on a saved trace.
source: sionna  # The kind of data; data=... sets it
path: null  # The file or folder to read; for simulated data a saved trace, or null for the scene's own
tx_power_dbm: 30.0  # Transmit power [dBm]
bandwidth: 200.0e+6  # Bandwidth, which sets the noise power [Hz]
noise_figure_db: 0.0  # The receiver's noise figure [dB]
noisy: true  # Whether a beam sweep measures noise too
noise_seed: 0  # Seed of that noise
channel: physical  # physical, or paper for the paper's literal formula, which has no array gain
num_paths: 25  # How many of the strongest paths make a channel
subcarriers: 1  # At how many frequencies across the bandwidth the channel is taken; 1: narrowband
