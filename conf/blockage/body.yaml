# The user's body, beyond the handset's bottom edge.
phi_deg: [120.0, 240.0]  # The hidden directions, anticlockwise from the handset's top edge; from and to [degrees]
theta_deg: [30.0, 130.0]  # The hidden directions, from the screen's normal; from and to [degrees]
loss_db: 30.0  # What a path from within both ranges loses [dB]
