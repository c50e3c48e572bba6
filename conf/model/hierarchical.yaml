# Probes one pair in each of a few sectors, then the neighbours of the strongest.
name: hierarchical
_target_: propabs.models.BeamSearch
method: hierarchical
sectors: 2  # The number of coarse probes
guide_weight: 0.7
tx_floor: 0.03
rx_floor: 1.0
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
