# A network on the position and the readings of a fixed set.
name: set_net
_target_: propabs.models.FixedSetNet
probe_set: null
soft_pairs: 1.5
width: 128
depth: 2
learning_rate: 0.015
weight_decay: 0.05
steps: 600
