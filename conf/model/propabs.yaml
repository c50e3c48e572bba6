name: propabs
_target_: propabs.ProPABS
bin_size: 5.0
max_rank: 30
alpha_lambda: 1.0e-6
alpha_factor: 1.0
restarts: 1
tol: 1.0e-6
max_iter: 5000
half_life: null  # samples; for streams
