model: fingerprint
space:
  bin_size: {low: 0.2, high: 100.0, log: true}
  fill: {choices: [overall, nearest]}
