model: propabs_smooth
seeds: 3
space:
  samples_per_component: {low: 2.0, high: 40.0, log: true}
  starts: {low: 1, high: 8}
  line_of_sight: {choices: [true, false]}
