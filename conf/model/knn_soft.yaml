# Nearest neighbours that also get the powers and the mast's position.
name: knn_soft
_target_: propabs.SoftNeighbors
soft_pairs: 3.0
num_neighbors: 25
weight_exponent: 2.0
space: polar  # Where distances are measured: polar (around the base station), metres, or unit (0..1)
range_weight: 0.4  # In polar space, what an e-fold of the range counts for [radians of azimuth]
