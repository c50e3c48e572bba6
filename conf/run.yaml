defaults:
  - _self_
  - scene: munich
  - routes: null
  - pose: null  # before arrays, whose handsets choose one
  - blockage: null
  - blockers: null
  - arrays: paper
  - codebook: dft
  - model: propabs
  - data: sionna
  - protocol: list
  - stream: null
  - twin: null
  - experiment: null  # last, since it chooses for the others
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # Drives the shuffle and the model's start, never the data
max_beams: 32  # The longest list on the curves [beam pairs]
force: false  # Run again even if an equal run has finished
tx_pattern: null  # A .npy file of the transmit beams' gains from another site or a chamber, for selectors that take it

split:
  kind: random  # What is held out for the test: random rows, each group (drive) whole, or each block of the map whole
  test_fraction: 0.2  # The share of the users that is held out for the test [0 to 1]
  block_size: 50.0  # The side of a square block, for kind=block [m]
  train_size: null  # Train on this many users only; null: on all that are not held out
  position_error: 0.0  # Standard deviation of the error added to x and to y [m]
  position_error_time: 0.0  # Along a route, that error drifts with this correlation time; 0: it is new in each row [s]
  orientation_error_deg: 0.0  # Standard deviation of the error in the reported pose, about each axis [degrees]
  adapt_sweeps: 0  # With test_on: so many of its sweeps, none of them tested, adapt the selector after the fit
  adapt_users: 0  # With test_on: so many of its users, none of them tested, are served first, and their own probes adapt the selector

test_on:
  path: null  # Fit on the data, and test on this file or folder, which is read with the same settings
  scenario: null  # Fit on the data, and test on this scenario of DeepSense

calibration:
  risk: null  # Also make guaranteed lists, or stop a search early, with this chance of a miss, such as 0.1 [0 to 1]
  loss_db: 3.0  # The power loss that counts as a miss [dB]
  fraction: 0.25  # The share of the training users that calibrates the lists [0 to 1]
  sweep_every: 0  # Serve the test users in turn, learn from their probes, and keep the risk by sweeping every such user whole; 0: never

tracking:
  experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,propabs}  # The MLflow experiment; left as it is, it gives way to an active experiment
  log_model: false  # Also store the fitted model in the run

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    subdir: .
  job:
    chdir: false
