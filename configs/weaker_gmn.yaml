# The `gmn` cells of Case 3 with that noise 1 dB weaker, which is how the published rows behave.
# `sedan compare` says how many more cells this matches.

version: 1
name: weaker_gmn

sensors: 64
snapshots: [40, 80]
sources: 8
snr_db: -2                 # the paper has -3
noise: gmn
balance: [balanced, disparate]

estimators: [sedan, adlls, issm, {method: nbic, spectrum: singular}]
max_sources: 60

trials: 1000
seed: 2409
