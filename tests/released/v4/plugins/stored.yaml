M: 6
N: 12
angles_deg: [-20, 30]
snr_db: 0:5:10
estimators: [mdl]
trials: 20
