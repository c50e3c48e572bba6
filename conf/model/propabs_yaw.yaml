# The paper's selector with the handset's yaw as a fifth variable.
name: propabs_yaw
_target_: propabs.ProPABS
bin_size: 5.0
max_rank: 30
alpha_lambda: 1.0e-6
alpha_factor: 1.0
restarts: 1
tol: 1.0e-6
max_iter: 5000
half_life: null
yaw_bins: 8  # The number of equal bins into which the handset's yaw is cut; null: ignore the pose
