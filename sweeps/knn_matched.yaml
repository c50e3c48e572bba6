model: knn_matched
space:
  num_sweeps: {low: 32, high: 384, log: true}
  scatter: {low: 0.25, high: 3.0, log: true}
  level_scatter: {low: 0.5, high: 10.0, log: true}
  guide_weight: {low: 0.0, high: 0.6}
  soft_pairs: {low: 1.5, high: 4.0, log: true}
  weight_exponent: {low: 0.5, high: 2.5}
  range_weight: {low: 0.1, high: 1.2, log: true}
