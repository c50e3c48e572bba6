model: kalman
space:
  acceleration: {low: 0.15, high: 2.0, log: true}
  motion_weight: {low: 0.0, high: 1.0}
  guide_weight: {low: 0.15, high: 2.0, log: true}
  tx_floor: {low: 0.003, high: 1.0, log: true}
  rx_floor: {low: 0.1, high: 30.0, log: true}
  num_neighbors: {low: 15, high: 200, log: true}
  weight_exponent: {low: 0.0, high: 2.5}
