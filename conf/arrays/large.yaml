# 1,024 beam pairs.
defaults: [paper, _self_]
tx:
  shape: [16, 16]
