# Learning from the probed pairs alone, from nothing.
defaults: [static, _self_]
feedback: probes
probes: 8
refit_every: 400
