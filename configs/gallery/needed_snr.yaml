# What SNR does each estimator need, as N grows?
sensors: 8
snapshots: [10, 20, 50, 100, 200, 500]
angles_deg: [-20, 30]
snr_db: -16:1:6
estimators: [auto, mdl, rmt]
trials: 300
