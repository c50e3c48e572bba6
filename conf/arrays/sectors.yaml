# A mast with three sectors, each tilted down by 15 degrees, and the phone of arrays=handset. Add codebook=sector.
defaults: [handset, _self_]
tx:
  orientation_deg: [0.0, 105.0, 0.0]
  element: tr38901
  panels_deg: [[0.0, 0.0, 0.0], [120.0, 0.0, 0.0], [240.0, 0.0, 0.0]]
