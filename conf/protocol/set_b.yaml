# One round on a fixed set, then one on the selector's top K.
defaults: [list, _self_]
kind: set_b
beams: even  # The fixed set: even (spaced by index), learned (from the training users), wide, or a list of pairs
set_size: 8  # The pairs in the set or, with beams=wide, the wide transmit beams
top_k: 4  # The probes in the second round [beam pairs]
