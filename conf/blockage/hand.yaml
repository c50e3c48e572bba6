# A hand around the handset's left edge.
defaults: [body, _self_]
phi_deg: [30.0, 150.0]
theta_deg: [50.0, 150.0]
loss_db: 15.0
