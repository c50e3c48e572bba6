# Beam sweeps simulated on the scene's trace or, with data.path, on a saved trace.
source: sionna
path: null
tx_power_dbm: 30.0
bandwidth: 200.0e+6
noise_figure_db: 0.0
noisy: true
noise_seed: 0
channel: physical
num_paths: 25
