import pytest

from snugfit.completion.commands import SHELLS
from tests.builders import SNUGFIT, run_process
from tests.snugfit.programs import install_little_package, with_path
from tests.snugfit.shells import completed


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize(
    ("typed", "rest"),
    [
        ("simu", "late"),
        ("simulate --pol", "icy"),
        ("simulate --policy snug,bac", "kfill"),
        ("sweep --policy=vqs,fi", "fo-ff"),
        ("simulate --column arrival=submit:ms --policy litt", "le"),
        ("serve --policy lea", "st-allocated"),
        ("bound -o j", "son"),
        ("bound mon", "day.csv"),
        ("simulate --jobs=mon", "day.csv"),
        ("record --from a.json mon", "day.csv"),
        ("explain --kubeconfig mon", "day.csv"),
        ("explain wor", "kflow"),
        ("explain --context mon", ""),
    ],
)
def test_tab_completes_in_a_real_shell(tmp_path, shell, typed, rest):
    (tmp_path / "monday.csv").touch()
    site, line = install_little_package(tmp_path / "site"), f"snugfit {typed}"
    setup = f"snugfit completion {shell}"
    assert completed(shell, setup, line, tmp_path, PYTHONPATH=str(site)) == line + rest


def offers(folder, *words, path=None):
    result = run_process(*SNUGFIT, "__complete", *words, cwd=folder, env=path and with_path(path))
    assert result.stderr == ""
    return [line.partition("\t")[0] for line in result.stdout.splitlines()]


def test_a_policy_is_not_offered_twice(tmp_path):
    assert offers(tmp_path, "simulate", "--policy", "vqs,v") == ["vqs,vqs-bf", ":4"]


def test_two_dashes_begin_a_flag(tmp_path):
    assert offers(tmp_path, "--") == ["--version", "--help", ":4"]


def test_mistakes_and_broken_policies_do_not_disturb_completion(tmp_path):
    site = install_little_package(tmp_path / "site", absent="nowhere:Policy")
    assert offers(tmp_path, "simulate", "--slot", "x", "-o", "y", "", path=site) == [":0"]
