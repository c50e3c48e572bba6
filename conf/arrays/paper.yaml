# The paper's horizontal arrays. Spacing is in wavelengths; orientation is yaw, pitch, roll.
tx:
  shape: [8, 8]  # The base station's elements along the array's own x and y, such as 16x16
  spacing: [0.5, 0.5]  # The distance between them, along x and y [wavelengths]
  orientation_deg: [0.0, 0.0, 0.0]  # Yaw, pitch and roll of the base station's array; all 0: it lies flat [degrees]
  element: isotropic  # The base station's element: isotropic, tr38901, or a file of measured gains
  panels_deg: null  # Yaw, pitch and roll by which each sector's copy of the array is turned; null: one sector [degrees]
  element_frame: null  # The frame of the base station's element file, such as front_z or front_x_phi_from_0; null: ours, checked
rx:
  shape: [2, 2]  # The user's elements along the array's own x and y, such as 2x2
  spacing: [0.5, 0.5]  # The distance between them, along x and y [wavelengths]
  orientation_deg: [0.0, 0.0, 0.0]  # Yaw, pitch and roll of the user's array; all 0: it lies flat [degrees]
  element: isotropic  # The user's element: isotropic, tr38901, or a file of measured gains
  panels_deg: null  # Yaw, pitch and roll by which each panel's copy of the array is turned; null: one panel [degrees]
  element_frame: null  # The frame of the user's element file, such as front_z or front_x_phi_from_0; null: ours, checked
