# Your own beams: codebook=file codebook.tx.path=beams.npy, of shape (beams, elements).
tx:
  oversampling: 1
  path: ???
rx:
  oversampling: 1
  path: null
  beams: null
  span_deg: [40.0, 120.0]
  widen: 1
