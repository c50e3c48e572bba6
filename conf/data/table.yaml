# Your own CSV, TSV, xlsx or Parquet file. Columns left at null are recognised by their names.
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
beam_base: 0  # 1 if labels count from 1
power_prefix: null
power_unit: null  # linear | db
group: null
bs_position: null  # in the table's own coordinates
drop_invalid: false
decimal: null
encoding: null
sheet: null
