# A mast beside the cathedral.
defaults: [munich, _self_]
source: florence
bs_position: [0.0, 10.0, 40.0]
