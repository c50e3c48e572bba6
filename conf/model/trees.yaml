# Extra trees, given the powers and the mast's position.
name: trees
_target_: propabs.ExtraTrees
soft_pairs: 3.0
num_trees: 150  # The number of trees
min_samples_leaf: 2  # The fewest samples in a leaf
max_features: 0.6  # The share of the features that a split chooses among [0 to 1]
