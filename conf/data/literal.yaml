# The paper's channel formula to the letter: unit-norm steering vectors, so no array gain.
defaults: [sionna, _self_]
channel: paper
