import pytest

from salient_slam.core.errors import InputError
from salient_slam.io.objects.search_json import Request


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("caf\xe9 beans", Request("caf\xe9 beans")),
        ('{"name": "rice"}', Request("rice")),
        (' {"name": "rice", "room": "kitchen"}', Request("rice", "kitchen")),
        ('{"name": "rice", "room": 0}', Request("rice", "0")),
    ],
)
def test_requests(text, meant):
    assert Request.from_text(text) == meant


@pytest.mark.parametrize("text", ["{rice", "{}", '{"name": 1}', '{"name": "rice", "rooom": "a"}'])
def test_a_faulty_request_is_shown_the_form(text):
    with pytest.raises(InputError, match="Send a name"):
        Request.from_text(text)
