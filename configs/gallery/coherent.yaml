# What does a wrong count cost, when two of three sources are coherent?
sensors: 12
snapshots: 100
angles_deg: [-30, 0, 40]
groups: [1, 1, 2]
snr_db: -16:2:4
directions: true
estimators: [paths, auto, {method: mdl, smoothing: 4, forward_backward: true, label: Smoothed MDL}]
trials: 300
