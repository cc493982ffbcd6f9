# How weak can a third source be, beside two strong ones?
sweep:
  weak: {values: -20:2:0, label: Weak source's SNR (dB)}
sensors: 16
snapshots: 100
angles_deg: {random: [-60, 60], apart: 10}
source_snr_db: [10, 10, weak]
estimators: [auto, mdl, rmt, sedan]
