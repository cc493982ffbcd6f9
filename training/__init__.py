"""The simulators and the fitting behind the weights of `auto` and `wideband`: all that `make fit` runs."""
