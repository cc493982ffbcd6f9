# How long does a trial take?
sensors: [8, 16, 32, 64, 128]
snapshots: 4 * sensors
angles_deg: [-30, 0, 40]
snr_db: 0
estimators: [auto, sedan, mdl]
trials: 40
