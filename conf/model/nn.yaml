name: nn
_target_: propabs.NeuralNet
hidden: [6, 18, 48]  # The widths of the hidden layers
activation: sigmoid  # sigmoid, tanh or relu
optimizer: adam  # adam, adamw or sgd
learning_rate: 0.02
weight_decay: 0.0
batch_size: 128  # Samples in a training step
max_epochs: 2000  # The most passes over the training data
patience: 100  # Training stops after this long without progress; null: never early [epochs]
validation_fraction: 0.1  # The share of the training data that early stopping watches [0 to 1]
