# Twenty scenes in which the array's geometry tells what the eigenvalues cannot: faint and coherent sources, and single
# snapshots. Some are traps for a method that trusts the geometry: coloured noise, and arrays with errors.

version: 1
name: paths

# A single snapshot's sources have a constant modulus, and each has a phase of its own.
scenarios:
  - {label: paper-faint, M: 64, N: 40, r: 8, angles: even, snr: -15}
  - {label: paper-faint-bcn, M: 64, N: 40, r: 8, angles: even, snr: -10, noise: bcn}
  - {label: faint, M: 16, N: 100, angles: [-20, 30], snr: -13}
  - {label: empty, M: 16, N: 100, r: 0}
  - {label: empty-one-snapshot, M: 16, N: 1, r: 0}
  - {label: empty-coloured, M: 16, N: 500, r: 0, noise: ar1}
  - {label: coherent-pair, M: 8, N: 200, angles: [-20, 30], snr: 10, groups: [1, 1]}
  - {label: coherent-pair-rough, M: 8, N: 200, angles: [-20, 30], snr: 10, groups: [1, 1], gain_error_db: 0.5, phase_error_deg: 5}
  - {label: two-groups, M: 16, N: 100, angles: [-50, -20, 5, 30, 55], snr: 5, groups: [1, 2, 1, 2, 1]}
  - {label: two-groups-rough, M: 16, N: 100, angles: [-50, -20, 5, 30, 55], snr: 5, groups: [1, 2, 1, 2, 1], gain_error_db: 0.5, phase_error_deg: 5}
  - {label: multipath, M: 12, N: 500, angles: [-20, 10, 40], source_snr_db: [10, 4, 0], groups: [1, 1, 1], gain_error_db: 0.3, phase_error_deg: 3}
  - {label: coherent-ring, M: 10, N: 300, angles: [-60, 100], snr: 10, groups: [1, 1], array: circular}
  - {label: one-snapshot, M: 16, N: 1, angles: [-30, 5, 40], snr: 15, signal: qpsk, groups: [1, 1, 1]}
  - {label: one-snapshot-large, M: 86, N: 1, angles: [-50, -30, -4, 0, 22, 47], snr: 5, signal: qpsk, groups: [1, 1, 1, 1, 1, 1], gain_error_db: 0.5, phase_error_deg: 5}
  - {label: one-snapshot-rough, M: 12, N: 1, angles: [-10, 15], snr: 20, signal: qpsk, groups: [1, 1], gain_error_db: 0.5, phase_error_deg: 5}
  - {label: close-pair, M: 16, N: 500, angles: [10, 11], snr: 20}
  - {label: strong-rough, M: 8, N: 2000, angles: [-20, 30], snr: 35, gain_error_db: 1, phase_error_deg: 10}
  - {label: small-rough, M: 4, N: 2000, angles: [-20, 30], snr: 20, gain_error_db: 0.5, phase_error_deg: 5}
  - {label: weak-neighbour-rough, M: 16, N: 200, angles: [-20, 30], source_snr_db: [30, 4], gain_error_db: 0.5, phase_error_deg: 5}
  - {label: uncalibrated, M: 8, N: 500, angles: [-20, 30], snr: 15, gain_error_db: 1, phase_error_deg: 120}

estimators: [paths, auto, mdl]

trials: 1000
seed: 2409
