# How often is a source found in noise of unequal power?
sensors: 6
snapshots: [10, 30, 100, 300, 1000]
sources: 0
noise: {powers: [1, 1, 1, 1.2, 1.2, 1.5]}
estimators: [auto, aic, rmt, dyson]
