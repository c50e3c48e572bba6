# A DeepMIMO 4 scenario folder, through the chosen arrays and codebook.
defaults: [sionna, _self_]
source: deepmimo
path: ???
pair: null  # Which transmitter and receivers, such as t000_tx000_r001, where the scenario has several
ray_tracer: null  # sionna, insite, aodt or matlab, where params.json does not tell
