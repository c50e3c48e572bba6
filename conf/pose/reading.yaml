# A phone that is being read, by someone who may face any way. Each angle is uniform over its range.
yaw_deg: [-180.0, 180.0]  # Where the handset's top edge points, anticlockwise from +x; from and to [degrees]
pitch_deg: [-60.0, 0.0]  # Below 0, its top edge is raised; from and to [degrees]
roll_deg: [-15.0, 15.0]  # Above 0, its left edge is raised; from and to [degrees]
follow_heading: false  # Count the yaw from the direction of travel, and draw one grip for each route
seed: 0  # Seed of the poses
