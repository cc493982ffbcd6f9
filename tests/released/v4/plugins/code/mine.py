import os
import sys

sys.path.insert(0, os.path.join(os.path.dirname(__file__), "..", "src"))

import beside
import elsewhere

import sedan_cli


@sedan_cli.estimator
def mine(data):
    return beside.COUNT + elsewhere.COUNT
