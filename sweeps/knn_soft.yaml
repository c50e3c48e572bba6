model: knn_soft
space:
  soft_pairs: {low: 1.2, high: 6.0, log: true}
  num_neighbors: {low: 8, high: 120, log: true}
  weight_exponent: {low: 0.0, high: 3.5}
  space: {choices: [polar, metres, unit]}
  range_weight: {low: 0.03, high: 1.2, log: true}
