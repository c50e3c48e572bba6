model: knn
space:
  num_neighbors: {low: 1, high: 200, log: true}
  weight_exponent: {low: 0.0, high: 4.0}
  scaling: {choices: [metres, unit]}
