# Case 2 of the SEDAN paper (Figs. 2 and 4): how many sources can 40 snapshots tell apart?
# `sedan plot` draws along whichever numeric key is swept, here the number of sources.

version: 1
name: case2

sensors: 64
snapshots: 40
sources: 2:30              # start:stop, in steps of 1; or {start: 2, stop: 30}; or a list such as [2, 4, 10:5:30]
angles_deg: even           # from -70° to 80°, as in the paper, though many sources then share a beam
snr_db: 0

noise: [iid, bcn, l2, gmn, dcn]
balance: [balanced, disparate]

estimators: [sedan, adlls, issm, {method: nbic, spectrum: singular}]
max_sources: 60            # no estimator considers a larger count; without the key there is no cap

trials: 1000
# precision: 0.01          # stop a scenario early, once each 95% interval is this narrow on both sides
seed: 2409                 # a trial's matrix depends on this, its scene and its index alone
