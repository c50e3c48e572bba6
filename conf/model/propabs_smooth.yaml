name: propabs_smooth
_target_: propabs.SmoothProPABS
starts: 4  # How many mixtures are fitted from random starts and pooled
max_rank: 1500  # The most components in each mixture
samples_per_component: null  # Sets the number of components at the start; null: validation chooses
line_of_sight: true  # Whether to learn the direct beam from the base station's position
half_life: null
