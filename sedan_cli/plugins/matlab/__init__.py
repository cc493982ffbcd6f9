"""Users' estimators in MATLAB's language, which run in GNU Octave."""
