# What does each estimator answer under mutual coupling?
sensors: 10
snapshots: 500
angles_deg: {random: [-60, 60], apart: 12}
sources: 3
snr_db: 10
coupling: 0.3
estimators: [mdl, coarray, issm]
