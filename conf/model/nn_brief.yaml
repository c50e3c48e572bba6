# The same network, undertrained on purpose to show what that does to a comparison. Not a baseline.
defaults: [nn, _self_]
name: nn_brief
learning_rate: 0.001
batch_size: 32
max_epochs: 20
patience: null
