# Case 3 of the SEDAN paper (Tables I and II): fewer, then more snapshots than sensors.
# No numeric key has more than two values, so `sedan plot` writes tables.

version: 1
name: case3

sensors: 64
snapshots: [40, 80]
sources: 8
snr_db: -3

noise:                     # the long form, here with the default values
  - iid
  - {model: bcn, gamma: 0.5}
  - l2
  - {model: gmn, impulse_index: 0.3, background: 0.005}
  - {model: dcn, beta: 0.5}
balance: [balanced, disparate]

# This variant of NBIC was fitted to these tables. An estimator may also have a label: {method: mdl, label: Mine}.
estimators: [sedan, adlls, issm, {method: nbic, spectrum: singular}]
max_sources: 60

trials: 1000
seed: 2409
