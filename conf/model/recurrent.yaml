# Tracks with a recurrent network.
name: recurrent
_target_: propabs.models.RecurrentNet
probes: null  # The probes of a step in training; null: those of protocol=track, and without it 3
width: 32
learning_rate: 0.02
weight_decay: 0.1
steps: 120  # The number of training steps
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
