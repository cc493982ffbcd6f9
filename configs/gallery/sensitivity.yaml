# How much does an estimator's option matter?
sensors: 8
snapshots: 100
angles_deg: [-20, 30]
snr_db: [-10, -8, -6]
estimators:
  - {method: rmt, false_alarm: [0.0001, 0.001, 0.003, 0.01, 0.03, 0.1, 0.25]}
