name: fingerprint
_target_: propabs.Fingerprint
bin_size: 5.0
ranking: frequency  # Order a bin's pairs by frequency (how often each was best) or by mean power
fill: overall  # What fills empty bins and short lists: the overall ranking, the nearest bin, or random pairs
half_life: null
