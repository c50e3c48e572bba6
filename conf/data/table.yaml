# Your own table, drive log or arrays: CSV, TSV, xlsx, Parquet, .mat, .npz or .npy. What is null is recognised from the file.
source: table
path: ???
num_beams: null  # Transmit x receive beams, such as 64x4; null: one transmit beam for each power column
x: null  # The column of x [m]
y: null  # The column of y [m]
z: null  # The column of z [m]
lat: null  # The column of the latitude [degrees]
lon: null  # The column of the longitude [degrees]
position: null  # A column with all coordinates in one cell, or the positions' variable
position_unit: null  # metres or degrees, where the names do not tell
beam: null  # The column, variable or .npy file of the best pair's index
tx_beam: null  # The column of the best transmit beam
rx_beam: null  # The column of the best receive beam
beam_base: null  # 1 if beams count from 1
form: null  # The log's form, where the file does not tell: wide, long, ranked or serving
time: null  # The column that tells the beam sweeps of a long log apart
power: null  # A long log's power column, or the powers' variable or .npy file
beam_prefix: null  # What stands before the numbers of a ranked log's beam columns
power_prefix: null  # What stands before the power columns' numbers
power_unit: null  # dbm, dbw, mw or w; db or linear where the reference is not known
fillers: null  # What stands for "not measured", such as [0,-140]; none: every number is a power
sample_axis: null  # first or last: the axis of a square array that runs over the samples
group: null  # The column of the drive or episode; none: read no drives
bs_position: null  # The base station, or a row for each cell, in the table's own coordinates [m or degrees]
cell: null  # The column of the cell, such as PCI; none: all rows are one station's
cells: null  # The cells to keep, in their order, such as [101,102]; null: all, sorted
heading: null  # The column of the handset's compass heading, clockwise from north
yaw: null  # The column of the handset's yaw, anticlockwise from east
pitch: null  # The column of the handset's pitch, downwards; -NAME if it counts upwards
roll: null  # The column of the handset's roll, right side down; -NAME for the other way
pose: null  # The variable or .npy file of yaw, pitch and roll; none: read no pose
angle_unit: null  # degrees or radians, where the names do not tell
rx_pattern: null  # A .npy or .npz file of the receive beams' linear gains, shape (beams, n_theta, n_phi)
quaternion: null  # The frame of the pose's quaternion: android (y is the top edge) or ros (x is)
context: null  # Columns or variables that selectors get as inputs of your own, such as [speed,height]
keep: null  # Read only the rows with this value in a column, such as band=258; or a list of such
ignore: null  # A column that does not matter, or a list of them
position_file: null  # A CSV or GPX file of positions, which are joined to the log by time
time_offset: null  # What to add to the log's times to get those of the positions [s]
options: null  # A file of these options, from propabs inspect --save; those given here win
drop_invalid: false
decimal: null  # The decimal mark, where the file does not tell
encoding: null  # The text encoding, for column names in a legacy code page
sheet: null  # The sheet of a workbook
