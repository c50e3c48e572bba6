# 64 beam pairs.
defaults: [paper, _self_]
tx:
  shape: [4, 4]
