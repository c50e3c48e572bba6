# From the position's first pair, probes the neighbours of the strongest reading.
name: hill_climb
_target_: propabs.models.BeamSearch
method: hill_climb
guide_weight: 0.7  # How much the position's list counts beside the readings [exponent]
tx_floor: 0.03  # Added to every transmit beam's overlap; the higher, the sooner the search jumps
rx_floor: 1.0  # The same for the receive beams
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
