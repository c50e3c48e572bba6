# @package _global_
# People who walk through the coverage. On Munich, exactly these values come from the package.
routes:
  count: 40  # How many routes; count x steps takes the place of scene.num_users
  steps: 40  # Positions along each route
  speed: 1.4  # The users' speed [m/s]
  interval: 1.0  # The time between two positions [s]
  clearance: 1.0  # The distance from walls at which routes are planned [m]
split:
  kind: group  # A row's neighbours on its route would give its answer away
