# The paper's base station, and a phone in the hand, with panels on its left and right edges and on its back.
defaults:
  - paper
  - _self_
  - override /pose@_global_.pose: reading
rx:
  shape: [1, 4]
  element: tr38901
  panels_deg: [[90.0, 90.0, 0.0], [-90.0, 90.0, 0.0], [0.0, 180.0, 0.0]]
