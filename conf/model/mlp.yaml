# A wide network, given the powers and the mast's position.
name: mlp
_target_: propabs.WideNet
soft_pairs: 3.0
width: 256  # Units in a hidden layer
depth: 3  # The number of hidden layers
learning_rate: 0.004
weight_decay: 0.05  # The penalty on the network's weights
patience: 400  # Training stops after this long without progress [steps]
