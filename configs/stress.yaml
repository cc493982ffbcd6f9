# Eighteen ordinary scenes, each of which defeats some well-known estimator.
# Labelled scenarios are no grid, so `sedan plot` draws them as a heat map.

version: 1
name: stress

angles_deg: even           # from -70° to 80°, even where a small array sees those two ends as close

scenarios:                 # each one's keys take the place of any given outside this list
  - {label: empty-white, sensors: 64, snapshots: 40, sources: 0, noise: iid}
  - {label: empty-banded, sensors: 64, snapshots: 40, sources: 0, noise: bcn}
  - {label: empty-unequal, sensors: 16, snapshots: 400, sources: 0, noise: dcn}
  - {label: empty-heavy, sensors: 16, snapshots: 200, sources: 0, noise: student}
  - {label: weak-white, sensors: 64, snapshots: 40, sources: 8, snr_db: -6, noise: iid}
  - {label: weak-banded, sensors: 64, snapshots: 40, sources: 8, snr_db: -4, noise: bcn}
  - {label: crowded-white, sensors: 64, snapshots: 40, sources: 24, snr_db: 0, noise: iid}
  - {label: crowded-banded, sensors: 64, snapshots: 40, sources: 18, snr_db: 0, noise: bcn}
  - {label: near-far, sensors: 64, snapshots: 40, sources: 4, source_snr_db: [30, 0, 0, 0], noise: iid}
  - {label: square-banded, sensors: 64, snapshots: 64, sources: 8, snr_db: 0, noise: bcn}
  - {label: bursts, sensors: 64, snapshots: 40, sources: 8, snr_db: 0, noise: burst}
  - {label: heavy-short, sensors: 64, snapshots: 40, sources: 8, snr_db: 0, noise: student}
  - {label: heavy-long, sensors: 16, snapshots: 200, sources: 3, snr_db: 5, noise: student}
  - {label: four-sensors, sensors: 4, snapshots: 200, sources: 2, snr_db: 10, noise: iid, angles_deg: [-20, 30]}
  - {label: five-sensors, sensors: 5, snapshots: 200, sources: 3, snr_db: 10, noise: iid, angles_deg: [-40, 0, 35]}
  - {label: small-banded, sensors: 8, snapshots: 200, sources: 3, snr_db: 10, noise: bcn, angles_deg: [-40, 0, 35]}
  - {label: long-unequal, sensors: 16, snapshots: 500, sources: 4, snr_db: 5, noise: dcn}
  - {label: close-pair, sensors: 64, snapshots: 40, sources: 2, snr_db: 0, noise: iid, angles_deg: [10, 11]}

estimators:                # all that need no geometry
  - auto
  - sedan
  - {method: sedan, covariance: tyler}
  - sedan-threshold
  - adlls
  - nbic
  - aic
  - mdl
  - ls-mdl
  - rmt
  - sorte
  - ratio
  - growth-ratio
  - dyson
  - screenot
  - gde
  - minka
  - ne

trials: 1000
seed: 2409
