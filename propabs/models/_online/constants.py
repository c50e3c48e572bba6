"""Every setting of the explorer, with its reason. Variances are relative to that of a user's pairs, in dB."""

# Memory
MEMORY = 2000  # users whose probes are kept; bounds the search for neighbours
MOST_PROBES = 32  # of one user, the strongest; so that long lists leave room for several neighbours
LOCAL_PROBES = 160  # in one posterior, whose cost grows as their cube
RANGE = 1e4  # a probe further below its user's best counts as this far, since an unread one has no value in dB
NEAR_FIELD_M = 5.0  # keeps the coordinates smooth under the mast
RANGE_SHRINK = 0.6  # 0 would leave metres, and 1 the direction alone; beams change faster across than along them
LENGTH = 1.5  # the correlation length, in median distances to the neighbours: it shrinks as users accumulate

# Layout
NOISE = 0.12  # variance of one probe: 3 dB of fading, where the pairs spread by 9 dB
SPREAD_DB = 9.0  # of a DFT codebook's pairs; it stands until probes tell
LINE_REACHES = (1.5, 4.0, 12.0)  # beams: from those of a DFT to a heavily overlapping fan
END_SHARES = (0.65, 0.2, 0.15)  # of the variance: transmit beam, receive beam, both; the larger array matters most
UNKNOWN_LEVEL = 100.0  # a variance so large that a user's overall level says nothing about the layout
LAYOUT_USERS = 200  # the latest; enough to tell the layout
MOST_BEAMS = 4096  # at one end; every grid with that many is tried

# Posterior
TIE_BREAK = 1e-3  # random, in the prior mean, so that a blank learner does not always start at pair 0
TINY = 1e-6  # keeps a variance or a distance above 0

# Lists
OPTIMISM = 1.2  # standard deviations in the upper confidence bound; few, since each probe also has to serve its user

# Teaching
BATCH = 20  # users in one update of the model, which costs about as much as for one
CLEARLY_BETTER = 1 / 3  # of the spread: 3 dB for a DFT codebook
BEST_PROBE_VARIANCE = 0.05  # what stays unknown about the best probe's own level
MOST_RIVALS = 12.0  # expected better pairs; keeps a weight above 0
