# Your own table, drive log or arrays: CSV, TSV, xlsx, Parquet, .mat, .npz or .npy. What is null is recognised from the file.
source: table
path: ???
num_beams: null  # [transmit, receive]; without it, [number of power columns, 1]
x: null
y: null
z: null
lat: null
lon: null
position: null  # a column with all coordinates in one cell
position_unit: null  # metres | degrees
beam: null
tx_beam: null
rx_beam: null
beam_base: null  # 1 if beams count from 1
form: null  # wide | long | ranked | serving
time: null  # the column that tells the sweeps of a long log apart
power: null  # the one power column of a long log, or the variable of the powers
beam_prefix: null  # of the beam numbers of a ranked log
power_prefix: null
power_unit: null  # linear | db
fillers: null  # what stands for "not measured", such as [0, -140]; none: every number is a power
sample_axis: null  # first | last, for a square array
group: null
bs_position: null  # in the table's own coordinates
drop_invalid: false
decimal: null
encoding: null
sheet: null
