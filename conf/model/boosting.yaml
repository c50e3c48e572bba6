# Gradient-boosted trees, given the powers and the mast's position.
name: boosting
_target_: propabs.BoostedTrees
soft_pairs: 3.0
rounds: 60
learning_rate: 0.15
max_leaves: 32
l2: 1.0
