# Extra trees on the position and the readings of a fixed set.
name: set_trees
_target_: propabs.models.FixedSetTrees
probe_set: null  # The pairs that are always probed first; null takes the protocol's, or eight evenly spaced ones
soft_pairs: 1.5
num_trees: 100
min_samples_leaf: 2
max_features: 0.6
