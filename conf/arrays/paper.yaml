# The paper's horizontal arrays. Spacing is in wavelengths; orientation is yaw, pitch, roll.
tx:
  shape: [8, 8]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
rx:
  shape: [2, 2]
  spacing: [0.5, 0.5]
  orientation_deg: [0.0, 0.0, 0.0]
