# A plain grid. It also fits model=fingerprint.
model: propabs
sampler: grid
prune: false
space:
  bin_size: {choices: [1.0, 2.0, 5.0, 10.0, 20.0, 40.0, 80.0, 160.0]}
