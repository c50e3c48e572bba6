# A wide network, given the powers and the mast's position.
name: mlp
_target_: propabs.WideNet
soft_pairs: 3.0
width: 256
depth: 3
learning_rate: 0.004
weight_decay: 0.05
patience: 400  # steps
