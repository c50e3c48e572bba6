# A device that lies flat, turned any way.
defaults: [reading, _self_]
pitch_deg: [0.0, 0.0]
roll_deg: [0.0, 0.0]
