# Twice the base station's DFT beams along each axis.
tx:
  oversampling: 2
  path: null
rx:
  oversampling: 1
  path: null
