# Users arrive one after another, and each is swept in full after it has been served.
feedback: sweep  # What the learner is told: a full beam sweep (sweep), or the listed pairs' powers (probes)
probes: 3  # The length of each list [beam pairs]
warm_start: 0  # Users that are swept in full before the stream begins
users: null  # Users in the stream; null: all that are left
batch: 20  # Users in an update, and in a point of the curves
refit_every: 200  # Users between two fits of the refitted yardstick
change: none  # What happens in mid-stream: none, turn, block or move
change_at: 0  # When it happens [users into the stream]
turn_deg: 30.0  # How far the base station's array turns [degrees]
block_centre: null  # The centre of the blocked region, as [x,y]; null: the users' median [m]
block_radius: 100.0  # The radius of the blocked region [m]
