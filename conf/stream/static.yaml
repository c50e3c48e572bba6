# Users arrive one after another, and each is swept in full after it has been served.
feedback: sweep  # sweep | probes
probes: 3  # the length of each list
warm_start: 0  # users that are swept before the stream begins
users: null  # null: all that are left
batch: 20  # users in an update, and in a point of the curves
refit_every: 200  # users between two fits of the refitted yardstick
change: none  # none | turn | block | move
change_at: 0  # users into the stream
turn_deg: 30.0
block_centre: null  # null: the users' median
block_radius: 100.0  # m
