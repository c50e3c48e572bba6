model: mlp
seeds: 3
space:
  soft_pairs: {low: 1.2, high: 6.0, log: true}
  width: {choices: [64, 128, 256]}
  depth: {low: 2, high: 4}
  learning_rate: {low: 1.0e-3, high: 0.015, log: true}
  weight_decay: {low: 1.0e-3, high: 0.5, log: true}
