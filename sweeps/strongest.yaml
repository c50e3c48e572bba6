model: strongest
space:
  num_neighbors: {low: 15, high: 200, log: true}
  weight_exponent: {low: 0.0, high: 2.5}
  soft_pairs: {low: 1.2, high: 6.0, log: true}
  space: {choices: [polar, metres]}
