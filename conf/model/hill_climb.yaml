# From the position's first pair, probes the neighbours of the strongest reading.
name: hill_climb
_target_: propabs.models.BeamSearch
method: hill_climb
guide_weight: 0.3  # How much the position's list counts beside the readings [exponent]
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
