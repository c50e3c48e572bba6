# A line of 64 elements, and a user with one antenna.
defaults: [paper, _self_]
tx:
  shape: [64, 1]
rx:
  shape: [1, 1]
