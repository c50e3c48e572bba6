# The selector also learns from a trace of the site, aligned with the training rows. arrays and codebook are the plan.
path: ???  # The twin: a file from propabs trace -o
