model: kalman
space:
  acceleration: {low: 0.05, high: 1.5, log: true}
  motion_weight: {low: 0.0, high: 1.0}
  guide_weight: {low: 0.05, high: 2.0, log: true}
  num_neighbors: {low: 15, high: 200, log: true}
  weight_exponent: {low: 0.0, high: 2.5}
