name: fingerprint
_target_: propabs.Fingerprint
bin_size: 5.0
ranking: frequency  # frequency | power
fill: overall  # overall | nearest | random
half_life: null  # samples; for streams
