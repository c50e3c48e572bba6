# A wall panel that faces +x, tilted down by 10 degrees.
tx:
  shape: [8, 8]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 100.0, 0.0]
rx:
  shape: [2, 2]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
