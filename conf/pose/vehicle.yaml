# A device fixed to a vehicle, with its x forwards. It needs users on routes.
defaults: [level, _self_]
yaw_deg: [0.0, 0.0]
follow_heading: true
