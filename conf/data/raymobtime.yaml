# Raymobtime: the folder with the coordinate table and its labels.
source: raymobtime
path: ???
labels: null  # A file, a list of files or a folder; null: those beside the table
bs_position: null  # The base station, as [x,y,z] [m]
label_order: null  # tx_first (8 * tx + rx) or rx_first (32 * rx + tx), where the file does not tell
context: null  # [vehicle] gives selectors each user's type of vehicle
