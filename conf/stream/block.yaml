# The strongest path of every user in a region is blocked.
defaults: [static, _self_]
warm_start: 800
change: block
change_at: 300
