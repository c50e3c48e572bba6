model: nn
seeds: 3
space:
  hidden: {choices: [[6, 18, 48], [32, 32], [64, 64, 64], [128, 128], [256, 256, 256]]}
  activation: {choices: [sigmoid, tanh, relu]}
  learning_rate: {low: 5.0e-4, high: 0.05, log: true}
  weight_decay: {low: 1.0e-8, high: 1.0e-3, log: true}
  batch_size: {choices: [32, 64, 128, 256]}
