# Extra trees on the position and the readings of a fixed set.
name: set_trees
_target_: propabs.models.FixedSetTrees
probe_set: null  # The pairs that are always probed first; null: eight, evenly spaced. protocol=set_b puts its own set here
soft_pairs: 1.5
num_trees: 100
min_samples_leaf: 2
max_features: 0.6
