# Twice the base station's DFT beams along each axis.
defaults: [dft, _self_]
tx:
  oversampling: 2
