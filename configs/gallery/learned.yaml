# How does a trained network compare?
sensors: 10
snapshots: 20
sources: {random: [1, 5]}
angles_deg: {random: [-60, 60], apart: 5}
snr_db: -5:5:20
min_sources: 1
estimators: [mdl, aic, auto]
