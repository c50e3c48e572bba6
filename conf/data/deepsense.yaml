# DeepSense 6G: a folder of packed arrays, or a downloaded scenario.
source: deepsense
path: ???
scenario: null
drop_invalid: false
