# Raymobtime: the folder with the coordinate table and its labels.
source: raymobtime
path: ???
labels: null
bs_position: null
