# One round in each step of a route, chosen from the last steps' readings. It needs split.kind=group.
defaults: [list, _self_]
kind: track
probes: 4
ahead: 0  # A step's probes are chosen this long before it [steps]
