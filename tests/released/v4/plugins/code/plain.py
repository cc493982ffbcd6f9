import sedan_cli


@sedan_cli.estimator
def plain(data):
    return 3
