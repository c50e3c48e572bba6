# Tracks with the last step's strongest pair and its neighbours.
name: last_beam
_target_: propabs.models.BeamSearch
method: hill_climb
guide_weight: 0.7
tx_floor: 0.03
rx_floor: 1.0
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
