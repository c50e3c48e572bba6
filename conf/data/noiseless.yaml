# Sweeps that measure without noise.
defaults: [sionna, _self_]
noisy: false
