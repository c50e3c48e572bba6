# Rounds of probes, each chosen from the readings so far.
defaults: [list, _self_]
kind: search
probes: 8  # The most probes for one user, or in one step of a route [beam pairs]
per_round: 1  # The probes in one round [beam pairs]
