model: recurrent
space:
  steps: {low: 60, high: 240, log: true}
  learning_rate: {low: 0.01, high: 0.04, log: true}
  weight_decay: {low: 0.01, high: 3.0, log: true}
  num_neighbors: {low: 15, high: 200, log: true}
  weight_exponent: {low: 0.0, high: 2.5}
