# The paper's scene. With exactly these values the trace comes from the package; any change traces anew.
source: munich
bs_position: [8.5, 21.0, 30.0]
frequency: 26.0e+9
num_users: 2000
user_height: 1.5
ground_height: null
min_path_gain_db: -140.0
cell_size: 5.0
map_rays: 1000000
num_rays: 1000000
max_depth: 5
diffraction: true
refraction: false
num_paths: 25
seed: 0
up_axis: null  # y turns a file that has y up
indoor: false  # true if the base station is meant to be inside one of several buildings
materials: null  # replacements, as in {very_dry_ground: concrete}
