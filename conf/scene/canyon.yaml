# Six buildings along a street; traces in seconds.
defaults: [munich, _self_]
source: simple_street_canyon
bs_position: [-40.0, 0.0, 20.0]
num_users: 200
cell_size: 2.0
map_rays: 100000
num_rays: 100000
max_depth: 3
