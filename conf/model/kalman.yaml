# Tracks with a Kalman filter on the transmit angle.
name: kalman
_target_: propabs.models.AngleKalman
acceleration: 0.5  # How much the angle's rate changes, as a standard deviation [beams per step squared]
motion_weight: 0.7  # The share of the move that the position predicts which the filter expects [0 to 1]
guide_weight: 0.7
tx_floor: 0.03
rx_floor: 1.0
soft_pairs: 3.0
num_neighbors: 60
weight_exponent: 1.0
space: polar
range_weight: 0.4
