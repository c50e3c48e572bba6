# Gradient-boosted trees, given the powers and the mast's position.
name: boosting
_target_: propabs.BoostedTrees
soft_pairs: 3.0  # What a typical beam sweep's soft label sums to; 1: the best pair alone
rounds: 60  # The number of trees
learning_rate: 0.15  # The step size of training
max_leaves: 32  # The most leaves of a tree
l2: 1.0  # The penalty on a leaf's values [samples]
