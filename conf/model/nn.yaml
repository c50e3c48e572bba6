name: nn
_target_: propabs.NeuralNet
hidden: [6, 18, 48]
activation: sigmoid  # sigmoid | tanh | relu
optimizer: adam  # adam | adamw | sgd
learning_rate: 0.02
weight_decay: 0.0
batch_size: 128
max_epochs: 2000
patience: 100
validation_fraction: 0.1
