# Another phone, with 16 beams: square panels on its top, left and right edges and on its back.
defaults: [handset, _self_]
rx:
  shape: [2, 2]
  panels_deg: [[0.0, 90.0, 0.0], [90.0, 90.0, 0.0], [-90.0, 90.0, 0.0], [0.0, 180.0, 0.0]]
