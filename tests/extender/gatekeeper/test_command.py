import pytest

from tests.builders import run_snugfit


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
    assert cause in run_snugfit("gatekeeper", flag, "--kubeconfig=/no/such/file", status=2).stderr
