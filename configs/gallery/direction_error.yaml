# How close are the directions to the Cramér-Rao bound?
sensors: 10
snapshots: 100
angles_deg: [-20, 30]
snr_db: -16:2:6
directions: true
estimators: [paths, mdl]
trials: 300
