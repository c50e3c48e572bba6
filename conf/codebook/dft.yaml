# One DFT beam for each element.
tx:
  oversampling: 1  # The base station's DFT beams for each element, along each axis
  path: null  # A .npy, .mat or .csv file of your own transmit beams, of shape (beams, elements); null: DFT beams
  layout: null  # How the file holds the transmit beams, such as columns, degrees or columns_radians; null: rows of weights, checked
  beams: null  # In place of DFT beams, a grid of transmit beams along the array's x and y, such as 4x8
  span_deg: [40.0, 120.0]  # The width that the grid of transmit beams covers, along the array's x and y [degrees]
  widen: 1  # Make the transmit beams this many times as wide, by switching elements off
rx:
  oversampling: 1  # The user's DFT beams for each element, along each axis
  path: null  # A .npy, .mat or .csv file of your own receive beams, of shape (beams, elements); null: DFT beams
  layout: null  # How the file holds the receive beams, such as columns, degrees or columns_radians; null: rows of weights, checked
  beams: null  # In place of DFT beams, a grid of receive beams along the array's x and y, such as 4x8
  span_deg: [40.0, 120.0]  # The width that the grid of receive beams covers, along the array's x and y [degrees]
  widen: 1  # Make the receive beams this many times as wide, by switching elements off
