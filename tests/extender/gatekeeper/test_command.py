import pytest

from extender.commands import gatekeeper
from policies.core.errors import InputError


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--after=soon", "--after: 'soon' is not a time"),
        ("--lease=snugfit", "is not NAMESPACE/NAME"),
        ("--extender-url=here", "is not like http://"),
        ("--after=1", "/no/such/file"),
    ],
)
def test_a_bad_flag_is_refused_with_its_cause(flag, cause):
    with pytest.raises(InputError, match=cause):
        gatekeeper([flag, "--kubeconfig=/no/such/file"], standalone_mode=False)
