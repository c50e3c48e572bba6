# The base station's array turns about the vertical.
defaults: [static, _self_]
warm_start: 800
change: turn
change_at: 300
