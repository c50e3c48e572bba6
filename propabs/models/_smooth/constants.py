"""Every setting of SmoothProPABS that is neither an argument nor chosen by validation, with its reason.

Read them as `constants.NAME`, and hand them to compiled code as arguments: Numba's cache would keep an old value.
"""

# Labels
KEPT_PAIRS = 12  # of a sweep; weaker ones are rarely above the noise
LABEL_MASS = 3.0  # what a typical label sums to: the best pair, and the few that would serve nearly as well
NOISE_CONTRAST = 0.1  # a sweep with this share of the typical contrast counts half, as noise may have chosen its best

# Frame
USER_HEIGHT_M = 1.5  # a handset's, assumed where the users have no height
NEAR_FIELD_M = 5.0  # keeps the logarithm of the range finite under the mast
RANGE_WEIGHT = 0.6  # an e-fold of range, beside a radian of azimuth: beams change faster across than along them
HEIGHT_WEIGHT = 0.5  # the spread of the heights, in distances between neighbours; less would hide a lorry's roof

# Trend
TREND_SAMPLES = 600  # ample for the 4 slopes of an axis
TREND_STEPS = 8  # of reweighted least squares; it has settled by then
STEEPEST_SLOPE = 0.75  # turns of a DFT axis for a unit change of direction; half-wave spacing gives 0.5
CENTRED_BONUS = 1.5  # a grid without an offset is the usual DFT, so one with an offset must fit this much better
GRID_SLACK = 0.03  # squared beams, shared among the samples and added to their scatter, which then never vanishes
FAN_SLACK = 5.0  # the same for a fan: a handful of samples must not write off one of theirs as an outlier
FEWEST_FOR_FAN = 3  # samples: two make a line, and a third can refute it
FAN_MISS = 0.7  # a fan is worth validating if its typical miss is below this share of the beams' own spread
FAN_REACH = 8.0  # in typical misses: wide enough for a lane whose GPS lags the other way
OWN_PAIR_SHARE = 0.33  # of a label near the trend, that stays under its own pair: the trend is never quite right

# Regions
SAMPLES_PER_REGION = (2.2, 5.0)  # between these it grows as sqrt(n) / 7, since more samples can afford more support
SIZE_RANGE = 6.0  # the starts' sizes spread over this factor
SAMPLES_PER_ROAD_REGION = 12.0  # offsets change slowly along a road, and smaller regions learn one drive's GPS error
DEGREES_OF_FREEDOM = 4  # of the Student-t; in a plane its density then falls as a cube, which needs no logarithm
PRIOR_SAMPLES = 1.5  # the weight of the round prior in each covariance, which keeps a tiny region from collapsing
PRIOR_WIDTH = 0.55  # its radius, relative to the neighbourhood that the region starts with
MISFIT = 0.02  # the likelihood left for a label that a region has never seen, so that no sample is orphaned
LEADING_ENTRIES = 8  # of a label, that decide its region; the rest weigh little and cost as much
EM_STEPS = 5  # further steps only make the starts more alike
NEGLIGIBLE = 2e-3  # a smaller responsibility or table entry is dropped, for speed and a small file

# Favour
CHANCE_EXPONENT = 2.0  # turns scores into rough chances; validation finds about this on measured drives
PRIOR_WINS = 0.5  # Jeffreys's prior: a beam that never won becomes unlikely, not impossible
FAVOUR_SAMPLES = 250  # with fewer samples the prior is stronger, this over their number: geometry leads until then

# Lists
CUTOFF = 0.004  # of the largest gate, taken off every gate so that far regions cost nothing
BACKGROUND = 0.03  # the weight of the overall table, which orders what the near regions leave out
SERVED = 0.8  # how much of a region's claim a pair with label 1 settles; below 1, since labels are noisy
NEGLIGIBLE_CLAIM = 0.01  # a smaller part of a claim is not settled, which halves the cost of a long list

# Validation
FOLDS = 5
VALIDATED = 600  # held-out users, or drives; more folds are fitted until there are this many
TUNING_SAMPLES = 10_000  # choices hardly change beyond this, and their cost would
BURDEN = 1.5  # standard errors by which a rival design must win
WIDENINGS = (0.75, 3.0, 10.0)  # of the regions' covariances: from sharp street corners to a smooth road

# Streams
RECENT = 400  # samples kept: enough to fit the trend again
STEP = 100  # samples in one EM step at most, and between two looks at the trend
GROWTH = 1.5  # a young model is fitted again at this growth, so that all its refits cost three of the last
BETTER_TREND = 1.05  # a new trend must explain this much more, or noise would keep replacing it
STREAM_RANK = 200  # regions in a start, beyond which a birth forces a merge; this bounds an update's cost
NEW_AREA = 6.0  # standard deviations from a region at which another area begins; its heavy tail reaches that far

# Waves
WAVES = 6  # transmit beams kept of a sweep with a pose; more of them mostly hold the same waves again
DIRECTIONS = 1000  # tried for each wave: 6 degrees apart, a quarter of a handset's beam
DRAWS = 4  # directions kept of each wave; a row of elements only narrows it to a cone
LEAST_MISFIT = 0.01  # of a profile: even without noise, no wave comes from one direction alone
NOISE_MISFIT = 0.3  # how much of the noise in all receive beams ends up as misfit
UNLOGGED = 0.03  # a pair that a log leaves out may be about this share of the weakest that it holds
USUAL_RISE = 0.15  # the sine of a typical wave's angle above the horizon, as masts stand above users
RISE_SPREAD = 0.2  # its spread: streets guide waves along the ground
SIGHT_SHARE = 0.25  # of the waves, that come straight from the mast before their profile is seen
SIGHT_WIDTH_DEG = 4.0  # how far from the mast's direction those may seem to come; the lattice allows no less
DEAFEST = 0.02  # a lower gain counts as this share of the best, or noise there would pass for a huge wave
SOFTNESS = 0.5  # labels are amplitudes: the rate falls far more slowly than the power
MOST_HEARD = 50_000  # samples kept, the latest: 50 MB

# A learned pattern
PATTERN_SAMPLES = 1600  # enough for every beam to be best a hundred times
PATTERN_WIDTH_DEG = 7.0  # the smoothing with that many; it widens as the fourth root with fewer
PATTERN_STEPS = 4  # it has settled by then

# Cases
NEIGHBOURS = 24  # further ones weigh next to nothing
NEARNESS = 1.5  # a neighbour weighs its distance to minus this
NEAREST_SOFTENING = 0.3  # of the second neighbour's distance, added to all: the nearest never decides alone
POSES = 24  # tried for a user whose own is not known: two for every beam of a handset
REGIONS_SHARE = 0.3  # the weight of the regions' case: they know the transmit beam better, the neighbours the pair
UNHEARD = 0.02  # the weight of all the neighbours' waves, for a transmit beam that none of them heard
GREEDY_PLACES = 12  # of a list; by then few cases are left, and the rest goes by one ranking
POSE_CHECKS = 300  # samples left out, to check that the pose helps and to calibrate the probabilities
MISLEADING = 2.5  # standard errors by which those samples must do better without the pose, to speak against it

# Remembered sweeps
MOST_SWEEPS = 8000  # the latest; more add little, and an update copies them
STREAM_SWEEPS = 2000  # a stream keeps no more than these, or than its fit had: that bounds an update's cost
MOST_POWERS = 2**23  # in all of them: 16 MB
RANGE_DB = 80.0  # below a sweep's strongest pair, where a power of 0 is put
VOTING_PAIRS = 8  # of a sweep; a weaker one is never its user's best
LOOKALIKES = 128  # the nearest sweeps: readings choose among far more than a position can
LIKENESS = 1.5  # such a sweep weighs its distance to minus this
SOFTENING_NEIGHBOUR = 5  # its distance is added to all, so that no sweep decides alone
STRANGERS = 64  # sweeps from anywhere, for a position that is wrong
LOST = 0.02  # their weight: how often a position may be that wrong
ASTRAY = 0.2  # once the readings give them this much weight, the whole site is searched as well
WITHOUT_POSITION = 1500  # sweeps from anywhere, for a position that is missing

# Something in the way, off a road
BLOCKED = 0.15  # the chance that a user's strongest wave is blocked, as on a busy street
BLOCKED_DB = 20.0  # what it then loses: a person takes about 10, and a bus 30
BLOCKED_SWEEPS = 32  # the nearest, that are also tried as blocked; the others weigh little

# The pattern, on a road
DIRECTIONS_PER_BEAM = 3  # which of two overlapping beams wins changes within half a beam
GIVEN_SWEEPS = 2.0  # what a given pattern counts for in each direction, so that a site's own many sweeps replace it
LEAST_LIKENESS = 0.85  # the cosine at which sweeps count as lone waves through the pattern; roads reach 0.95
ACROSS_ROAD = 3.0  # a metre across counts as so many along

# Readings
SIDE_LOBE = 0.2  # a transmit beam that a sample with a pose did not keep has about this share of the weakest kept
READING_FREEDOM = 4  # degrees of freedom of a reading's Student-t: tails that forgive a wild one
OFFSET_STEPS = 3  # of reweighted least squares for a user's floor and level
WILD = 12.0  # in scatters above a sweep's best: a reading beyond that is not believed
VOTE_SOFTNESS = 0.45  # in scatters: a pair this much weaker than another gets 1/e of its vote
VOTE_SLACK = 0.003  # about one sweep's vote; below it, votes say little of a pair
PRIOR_PULL = 0.7  # the exponent of the regions' say: they know the position's part better than the nearest sweeps
UNSEEN = 0.2  # the share of its prior that a pair keeps if no sweep votes for it, as a line of sight may be new
FULL_GAIN_DB = 25.0  # off a road a probe is worth the dB that it may gain, up to these
MARGIN_DB = 3.0  # it gains from this far below the best reading on, since it may read more than its lookalikes did
LEVEL_SCATTERS = 2.5  # off a road, a user's level scatters so many times as much as one reading
CAUTION = 1.6  # on the likeliest scatter of a town's whole sweeps: few lie near, and a search must not rule out all
INDEPENDENT_READINGS = 4  # more than these count as this many
SCATTERS_DB = (0.1, 0.18, 0.3, 0.5, 0.9, 1.5, 2.5, 4.0, 7.0)  # tried: from a test bed's sweeps to a city's fading
REHEARSALS = 250  # remembered sweeps that are probed in turn, to choose among those
UNEXPLAINED = 0.01  # the share of them whose first reading counts as unexplained

# Tracking
STEP_TRUST = 0.35  # what a reading of the last step counts for: the user has moved, and may have turned
SPARE_DB = 6.0  # the serving pair may fall so far by the next step, so a spare one within that is worth a probe
STAYS = 0.2  # the serving pair's extra chance: no sweep knows this user's own street
RETURN = 0.2  # the chance that a pair is back at the level that it had, as when a blocker has passed
FORGETTING_DB = 1.0  # by which that level is lowered in each step
SHIFT_RATE = 0.1  # the share of each step's hint at the position's error that is taken over
BREAK_DB = (5.0, 10.0)  # a fall of twelve scatters, kept within these, means that the link has broken
BROKEN_STEPS = 4  # after these, the weaker level is taken as the new normal

# Another day
FALSE_ALARMS = 1e-3  # for each user: the most that the alarm is set for
WITNESSES = 6  # weak users that tell a change from passing blockers; on a busy street 1 user in 500 has them by chance
WITNESSES_AMONG = 100  # the latest users
ONE_SHADOW_M = 2.0  # users as near as this may stand behind one blocker, and are no witnesses for each other
CORRECTIONS = (10, 20, 40, 80, 160, 280, 560)  # users since a change at which the model is made anew: each costs a fit
OUTDATED = 0.02  # the weight of a sweep whose place has changed: it still serves where no new user has been
EVIDENCE = 8.0  # by which a change must raise the readings' log-likelihood; chance gives 1 to 3
