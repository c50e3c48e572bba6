# Probes the position's list, and takes the strongest reading.
name: strongest
_target_: propabs.models.BeamSearch
method: strongest
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
