# How close can two sources be?
sweep:
  gap: {values: 0.5:0.5:6, label: Separation (°)}
sensors: 8
snapshots: 200
angles_deg: [-gap / 2, gap / 2]
snr_db: 3
estimators: [auto, mdl, aic, growth-ratio]
