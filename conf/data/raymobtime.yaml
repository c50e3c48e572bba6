# Raymobtime: the folder with the coordinate table and its labels.
source: raymobtime
path: ???
labels: null  # a file, a list of files or a folder; without it, those beside the table
bs_position: null
label_order: null  # tx_first (8 * tx + rx) | rx_first (32 * rx + tx), where the file does not tell
