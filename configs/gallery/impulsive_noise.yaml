# How heavy can the noise's tails be?
sweep:
  alpha: {values: 1:0.1:2, label: Characteristic exponent $\alpha$}
sensors: 12
snapshots: 200
angles_deg: [-30, 0, 40]
snr_db: 10
noise: {model: stable, alpha: alpha}
estimators: [auto, mdl, dyson, {method: sedan, covariance: tyler, label: Robust SEDAN}]
