# A wall panel that faces +x, tilted down by 10 degrees. With arrays.tx.element=tr38901 it does not radiate backwards.
defaults: [paper, _self_]
tx:
  orientation_deg: [0.0, 100.0, 0.0]
