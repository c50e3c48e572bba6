# A busy street: people, and vans or buses. Cars are lower than a handset, and hide no mast.
people:
  density: 0.3  # How many people there are on a square metre
  width: 0.5  # A person's [m]
  height: 1.8  # A person's [m]
  speed: 1.4  # A person's [m/s]
  reach: 6.0  # People further from the user are left out [m]
vehicles:
  density: 0.004  # How many vehicles there are on a square metre
  width: 6.0  # A vehicle's, from any side [m]
  height: 3.0  # A vehicle's [m]
  speed: 8.3  # A vehicle's [m/s]
  reach: 25.0  # Vehicles further from the user are left out [m]
strongest_db: 0.0  # A further loss on all that arrives from near each user's strongest path [dB]
strongest_deg: 30.0  # How near that is [degrees]
handset_height: 1.5  # Above the ground on which the blockers stand [m]
step: null  # On routes, a shorter time between two rows than routes.interval, such as 0.02 [s]
in_training: 1.0  # The share of the training users, or routes, that meet blockers; all tested ones do [0 to 1]
seed: 0  # Fixes the blockers' places and directions
