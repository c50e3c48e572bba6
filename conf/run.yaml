defaults:
  - _self_
  - scene: munich
  - arrays: paper
  - codebook: dft
  - model: propabs
  - data: sionna
  - stream: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # drives the shuffle and the model's start, never the data
max_beams: 32  # the longest list on the curves
force: false  # run again even if an equal run has finished

split:
  kind: random  # random | group | block
  test_fraction: 0.2
  block_size: 50.0  # m
  train_size: null  # null: all the training rows
  position_error: 0.0  # m, standard deviation along x and along y

calibration:
  risk: null  # such as 0.1: also make guaranteed lists, and log how they did
  loss_db: 3.0
  fraction: 0.25  # of the training rows

tracking:
  experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,propabs}  # left as it is, it gives way to an active experiment
  log_model: false

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    subdir: .
  job:
    chdir: false
  help:
    app_name: python -m propabs.run
    header: |
      Runs a beam selector on a dataset and logs it to MLflow. For 50 seeds:
        python -m propabs.run model=propabs -m "seed=range(50)"
