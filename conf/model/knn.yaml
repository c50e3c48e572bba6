name: knn
_target_: propabs.NearestNeighbors
num_neighbors: 40
weight_exponent: 2.0
scaling: metres  # metres | unit
