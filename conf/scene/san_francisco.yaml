# Hills: users follow the terrain.
defaults: [munich, _self_]
source: san_francisco
bs_position: [8.5, 21.0, 45.0]
