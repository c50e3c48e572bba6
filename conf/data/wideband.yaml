# The power is averaged over the band, and so is the rate.
defaults: [sionna, _self_]
subcarriers: 32
