# Your own beams: codebook=file codebook.tx.path=beams.npy, of shape (beams, elements).
tx:
  oversampling: 1
  path: ???
  layout: null
rx:
  oversampling: 1
  path: null
  layout: null
  beams: null
  span_deg: [40.0, 120.0]
  widen: 1
