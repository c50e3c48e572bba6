# Extra trees, given the powers and the mast's position.
name: trees
_target_: propabs.ExtraTrees
soft_pairs: 3.0
num_trees: 150
min_samples_leaf: 2
max_features: 0.6
