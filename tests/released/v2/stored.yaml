version: 1
M: 6
N: 12
r: 2
snr_db: 0:5:5
noise: [iid, {model: gmn, background: 0.05}]
scenarios:
  - {label: line, balance: disparate}
  - {label: =ring, array: circular, angles_deg: [-20, 40], signal: qpsk, correlation: 0.3, gain_error_db: 1}
estimators: [mdl, {method: rmt, false_alarm: 0.05, label: loose}]
max_sources: 4
trials: 50
seed: 2
