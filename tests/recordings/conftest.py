import pytest

from tests.helpers import json_of


@pytest.fixture
def count(sedan):
    return lambda *arguments: json_of(sedan("estimate", *arguments, "--json"))


@pytest.fixture
def refusal(sedan):
    return lambda *arguments: sedan("estimate", *arguments, code=2).stderr
