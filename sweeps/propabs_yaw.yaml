model: propabs_yaw
space:
  bin_size: {low: 0.5, high: 100.0, log: true}
  alpha_factor: {low: 1.0e-3, high: 2.0, log: true}
  alpha_lambda: {low: 1.0e-8, high: 1.0, log: true}
  max_rank: {low: 5, high: 100, log: true}
  yaw_bins: {low: 2, high: 24, log: true}
