model: set_net
space:
  soft_pairs: {low: 1.1, high: 3.0, log: true}
  learning_rate: {low: 5.0e-3, high: 0.03, log: true}
  weight_decay: {low: 0.01, high: 0.5, log: true}
