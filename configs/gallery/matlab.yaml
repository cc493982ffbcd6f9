# How does my MATLAB function compare?
sensors: 10
snapshots: 100
angles_deg: [-30, 0, 40]
snr_db: -14:2:0
estimators: [mdl, aic]
trials: 300
