name: propabs  # The selector's name in MLflow
_target_: propabs.ProPABS  # Its Python class
bin_size: 5.0  # The side of a square position bin [m]
max_rank: 30  # The number of components at the start of a fit
alpha_lambda: 1.0e-6  # Dirichlet prior of the components' weights; far below 1, it empties needless ones
alpha_factor: 1.0  # Dirichlet prior of the factors
restarts: 1  # Random starts, of which the best is kept
tol: 1.0e-6  # The relative change of the bound at which a fit stops
max_iter: 5000  # The most iterations of a fit
half_life: null  # In a stream, the age at which a sample counts half; null: never forget [samples]
