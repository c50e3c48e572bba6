# Your own beams: codebook=file codebook.tx.path=beams.npy, of shape (beams, elements).
defaults: [dft, _self_]
tx:
  path: ???
