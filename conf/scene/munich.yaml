# The paper's scene. With exactly these values the trace comes from the package; any change traces anew.
source: munich  # One of Sionna's scenes by name, or a Mitsuba XML file
bs_position: [8.5, 21.0, 30.0]  # The base station, as [x,y,z] in the scene's coordinates [m]
frequency: 26.0e+9  # Carrier frequency [Hz]
num_users: 2000  # How many users to draw
user_height: 1.5  # The users' height above the ground [m]
ground_height: null  # z of a flat ground; null: the terrain, or else the scene's lowest surface at each place [m]
min_path_gain_db: -140.0  # A user with less path gain is out of coverage, and left out [dB]
cell_size: 5.0  # The side of a cell of the coverage map [m]
map_rays: 1000000  # Rays for the coverage map
num_rays: 1000000  # Rays for the users' paths
max_depth: 5  # The most interactions along a path
diffraction: true  # Whether paths bend around edges
refraction: false  # Whether paths pass through walls
num_paths: 25  # How many of a user's strongest paths are stored
seed: 0  # Seed of the users' positions and the rays
up_axis: null  # y turns a file that has y up; null: z is up
indoor: false  # true if the base station is meant to be inside one of several buildings
materials: null  # Replacements, as in {very_dry_ground:concrete}
other_masts: null  # Further base stations that serve the same users, as [[x,y,z],...]; each is traced once [m]
mast_unit: metres  # degrees: each mast is [latitude,longitude,height in m]; for a scene from a map
users_from: first_mast  # any_mast: users are drawn from the coverage of any of the masts, not only the first
