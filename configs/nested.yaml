# Eight sources on six sensors. A nested array's pairs span twelve lags, which `coarray` counts on.
# The others cannot answer more than M - 1.

version: 1
name: nested

array: nested              # at 0, 1, 2, 3, 7 and 11 half wavelengths
sensors: 6
snapshots: [30, 100, 300, 1000, 3000]
angles_deg: [-60, -42.9, -25.7, -8.6, 8.6, 25.7, 42.9, 60]
snr_db: 0

estimators: [coarray, auto, mdl]

trials: 1000
seed: 2409
