# Why does an estimator fail?
sensors: 12
snapshots: 100
angles_deg: [-30, 0, 40]
source_snr_db: [7, -1, -1]
estimators: [sedan, mdl]
