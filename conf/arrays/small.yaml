# 64 beam pairs.
tx:
  shape: [4, 4]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
rx:
  shape: [2, 2]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
