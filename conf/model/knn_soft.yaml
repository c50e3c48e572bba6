# Nearest neighbours that also get the powers and the mast's position.
name: knn_soft
_target_: propabs.SoftNeighbors
soft_pairs: 3.0  # what a typical sweep's soft label sums to; 1: the best pair alone
num_neighbors: 25
weight_exponent: 2.0
space: polar  # polar | metres | unit
range_weight: 0.4
