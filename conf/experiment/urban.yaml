# @package _global_
# Munich with three masts of three sectors, phones in the hand and a wide band. Its traces come from the package.
defaults:
  - override /arrays: sectors
  - override /codebook: sector
  - override /data: wideband
  - _self_
scene:
  other_masts: [[112.0, 168.0, 26.0], [16.0, 152.0, 26.0]]
  users_from: any_mast
