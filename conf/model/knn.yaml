name: knn
_target_: propabs.NearestNeighbors
num_neighbors: 40  # How many of the nearest samples vote
weight_exponent: 2.0  # A vote weighs distance ** -weight_exponent; 0 makes all equal
scaling: metres  # metres, or unit to scale each coordinate to 0..1
