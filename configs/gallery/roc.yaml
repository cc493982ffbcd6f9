# How does detection trade against false alarms?
sensors: 8
snapshots: 100
sources: [0, 1]            # the scene without a source gives the false alarms
snr_db: -13
estimators:
  - {method: rmt, false_alarm: [0.001, 0.003, 0.01, 0.03, 0.1, 0.25]}
  - {method: sedan-threshold, false_alarm: [0.001, 0.003, 0.01, 0.03, 0.1, 0.25]}
  - aic
