"""What Muthukrishnan, Shanmugam and Kalyani report in arXiv 2409.06563."""

NOISES = ("iid", "bcn", "l2", "gmn", "dcn")
BALANCES = ("balanced", "disparate")
ESTIMATORS = ("sedan", "adlls", "issm", "nbic")
SENSORS = 64
TRIALS = 1000

# Tables I and II: for each of NOISES, the PCD at N = 40 and at N = 80.
_TABLES = {
    ("sedan", "balanced"): (0.998, 1, 0.971, 1, 0.998, 1, 1, 1, 0.993, 1),
    ("sedan", "disparate"): (0.956, 1, 0.644, 0.959, 0.968, 0.999, 0.987, 1, 0.889, 0.997),
    ("adlls", "balanced"): (0.001, 1, 0.002, 1, 0.006, 1, 0.007, 1, 0.004, 1),
    ("adlls", "disparate"): (0.182, 1, 0.181, 1, 0.184, 1, 0.236, 1, 0.163, 1),
    ("issm", "balanced"): (0.502, 0.99, 0.047, 0.602, 0.528, 0.987, 0.812, 0.997, 0.408, 0.981),
    ("issm", "disparate"): (0, 0.055, 0, 0.003, 0.002, 0.039, 0.017, 0.129, 0, 0.034),
    ("nbic", "balanced"): (0.028, 1, 0.283, 1, 0.036, 1, 0.563, 1, 0.115, 1),
    ("nbic", "disparate"): (0, 0.559, 0.002, 0.998, 0, 0.541, 0.015, 0.979, 0, 0.891),
}
CASE3 = {
    (estimator, balance, NOISES[index // 2], (40, 80)[index % 2]): pcd
    for (estimator, balance), cells in _TABLES.items()
    for index, pcd in enumerate(cells)
}

# Case 1: how many dB less SEDAN needs for a PCD of 0.5.
LEAD_DB = {
    "issm": {"iid": 5, "bcn": 4, "l2": 5, "gmn": 5, "dcn": 4},
    "nbic": {"iid": 6, "bcn": 3, "l2": 6, "gmn": 6, "dcn": 5},
}
# Case 2: the number of sources at which SEDAN still has a PCD of about 0.95, and above which each baseline fails.
SEDAN_REACH = {"iid": 18, "bcn": 18, "l2": 18, "gmn": 18, "dcn": 20}
FAILS_ABOVE = {"adlls": 10, "issm": 18, "nbic": 15}
