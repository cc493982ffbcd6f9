# What happens as M grows at a fixed M/N?
sensors: [8, 12, 16, 24, 32, 48, 64]
snapshots: 2 * sensors
angles_deg: [-30, 0, 40]
snr_db: -8
estimators: [mdl, aic, rmt, ne]
