# @package _global_
# Vehicles at 30 km/h, which keep further from the walls and take wider turns.
defaults: [walk, _self_]
routes:
  speed: 8.3
  interval: 0.2
  clearance: 2.5
