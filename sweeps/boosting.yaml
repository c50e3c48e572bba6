model: boosting
space:
  soft_pairs: {low: 1.2, high: 6.0, log: true}
  rounds: {low: 30, high: 200, log: true}
  learning_rate: {low: 0.04, high: 0.3, log: true}
  max_leaves: {low: 8, high: 128, log: true}
  l2: {low: 0.3, high: 10.0, log: true}
