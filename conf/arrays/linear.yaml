# A line of 64 elements, and a user with one antenna.
tx:
  shape: [64, 1]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
rx:
  shape: [1, 1]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
