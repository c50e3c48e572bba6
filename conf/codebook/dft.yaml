# One DFT beam for each element.
tx:
  oversampling: 1
  path: null
rx:
  oversampling: 1
  path: null
