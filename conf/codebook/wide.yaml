# Eight beams of twice the width over the same sector.
defaults: [sector, _self_]
tx:
  beams: [2, 4]
  widen: 2
