# A phone that is read on the way: it points roughly where its user goes. It needs users on routes.
defaults: [reading, _self_]
yaw_deg: [-20.0, 20.0]
follow_heading: true
