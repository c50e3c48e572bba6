# 32 beams that cover a sector of 120 degrees evenly, for an upright panel.
defaults: [dft, _self_]
tx:
  beams: [4, 8]
