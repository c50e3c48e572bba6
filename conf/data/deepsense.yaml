# DeepSense 6G: a folder of packed arrays, or a downloaded scenario.
source: deepsense
path: ???
scenario: null  # Its number, where the folder or the index holds several
drop_invalid: false  # Leave out rows with impossible values, and say so
