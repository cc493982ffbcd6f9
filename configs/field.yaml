# Case 3 of the SEDAN paper with every estimator, on the same matrices as case3.yaml.

version: 1
name: field

sensors: 64
snapshots: [40, 80]
sources: 8
snr_db: -3
noise: [iid, bcn, l2, gmn, dcn]
balance: [balanced, disparate]

estimators:
  - auto
  - sedan
  - {method: sedan, covariance: sign}
  - {method: sedan, covariance: tyler}
  - sedan-threshold
  - adlls
  - issm
  - {method: issm, normalise: true}
  - nbic
  - {method: nbic, spectrum: singular}
  - aic
  - mdl
  - ls-mdl
  - rmt
  - sorte
  - ratio
  - ester
  - growth-ratio
  - dyson
  - screenot
  - gde
  - minka
  - ne
  - coarray
max_sources: 60

trials: 1000
seed: 2409
