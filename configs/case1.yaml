# Case 1 of the SEDAN paper (Figs. 1 and 3): how weak may eight sources be?
#
#   sedan run configs/case1.yaml
#   sedan plot results/
#
# Each scene key takes one value or several, and the run covers every combination.

version: 1                 # of this file's format
name: case1                # results go to <out>/case1.csv; the default is this file's name

sensors: 64                # or M; a half-wavelength line array
snapshots: 40              # or N
sources: 8                 # or r; spread evenly from -70° to 80°
snr_db: -15:1:10           # start:step:stop with both ends, for each source against one sensor's noise

# A name alone has the paper's parameters. To change one, write {model: bcn, gamma: 0.8}.
noise: [iid, bcn, l2, gmn, dcn]
balance: [balanced, disparate]          # equal powers, or spread over 6 dB

# `sedan methods` lists them all. This variant of NBIC was fitted to the paper's table, and is shown as such.
estimators: [sedan, adlls, issm, {method: nbic, spectrum: singular}]
max_sources: 60            # M - 4: the paper's Gaussian approximation needs a residual of three dimensions

trials: 1000               # for each scenario; raising it later computes only the new ones
seed: 2409
