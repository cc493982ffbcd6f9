"""Users' own estimators and noise models, from files or from the calling program."""
