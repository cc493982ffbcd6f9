import warnings

from sedan_cli.base.process import NO_WARNINGS


def test_a_shared_change_lasts_until_the_last_user_leaves():
    filters = list(warnings.filters)
    NO_WARNINGS.__enter__()
    NO_WARNINGS.__enter__()
    NO_WARNINGS.__exit__()
    assert warnings.filters[0][:3] == ("ignore", None, Warning)
    NO_WARNINGS.__exit__()
    assert warnings.filters == filters
