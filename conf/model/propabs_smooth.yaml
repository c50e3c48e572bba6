name: propabs_smooth
_target_: propabs.SmoothProPABS
starts: 4
max_rank: 1500
samples_per_component: null  # null: chosen by validation
line_of_sight: true
half_life: null  # samples; for streams
