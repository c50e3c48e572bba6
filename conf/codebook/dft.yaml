# One DFT beam for each element.
tx:
  oversampling: 1  # The base station's DFT beams for each element, along each axis
  path: null  # A .npy file of your own transmit beams, of shape (beams, elements); null: DFT beams
rx:
  oversampling: 1  # The user's DFT beams for each element, along each axis
  path: null  # A .npy file of your own receive beams, of shape (beams, elements); null: DFT beams
