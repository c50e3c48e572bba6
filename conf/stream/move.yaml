# Users come from the western half of the map, then from the eastern.
defaults: [static, _self_]
warm_start: 600
change: move
change_at: 300
