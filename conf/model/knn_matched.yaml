# The nearest sweeps, weighted by how well they match the readings: for searches, fixed sets and tracking.
name: knn_matched
_target_: propabs.models.MatchedNeighbors
num_sweeps: 128  # How many of the nearest sweeps the readings are held against
scatter: 0.7  # How far a reading lies from that of a like sweep [e-folds of a soft label]
level_scatter: 3.0  # How far all of a user's readings lie from it together [multiples of scatter]
step_weight: 0.5  # In tracking, what a reading counts for after each further step [0 to 1]
guide_weight: 0.1
soft_pairs: 2.0
num_neighbors: 40
weight_exponent: 1.5
space: polar
range_weight: 0.4
