# Beams as a chamber measured them: codebook=measured codebook.tx.pattern=beams.npy arrays=upright.
defaults: [dft, _self_]
tx:
  pattern: ???  # A .npy file of each transmit beam's linear gain along the horizon, of shape (beams, angles)
  pattern_deg: [-90.0, 90.0]  # The angles of its first and last column, anticlockwise from the array's front [degrees]
