"""towerd as users get it: from a wheel or a git URL, in an empty environment."""

import csv
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from tests.support import PROJECT, require_tool
from tests.support.demo import Demo

pytestmark = pytest.mark.long

PYPROJECT = tomllib.loads((PROJECT / "pyproject.toml").read_text())
FOLDERS = list(PYPROJECT["tool"]["setuptools"]["package-dir"].values())
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the source as it is now, committed or not."""
    folder, git = tmp_path_factory.mktemp("source"), require_tool("git")
    for name in FOLDERS:
        shutil.copytree(PROJECT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, folder)
    run(git, "init", cwd=folder)
    run(git, "add", ".", cwd=folder)
    run(git, "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Source", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=source)
    return next((source / "dist").glob("*.whl"))


@pytest.fixture(scope="module", params=["wheel", "git"])
def towerd(request, source, wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    wanted = wheel if request.param == "wheel" else f"git+{source.as_uri()}"
    options = ["--no-compile", "--constraint", PROJECT / "constraints.txt"]
    run(*PIP, "--python", folder / "bin/python", "install", *options, wanted, cwd=folder)
    yield folder / "bin/towerd"
    shutil.rmtree(folder)


def test_the_wheel_holds_every_file_of_the_packages_and_the_licence(source, wheel):
    files = (path for name in FOLDERS for path in (source / name).rglob("*") if path.is_file())
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    packaged = {name for name in names if ".dist-info/" not in name}
    assert packaged == {f"towerd/{path.relative_to(source)}" for path in files}
    assert any(name.endswith("/LICENSE") for name in names)


def test_the_demo_runs(towerd, tmp_path):
    with Demo(tmp_path, [towerd]) as demo:
        ours, true = demo.wait_for_fluxes()["USTAR"]
        assert ours == pytest.approx(true, rel=0.1, abs=0.01)
        assert "<title>" in demo.get("/")
        assert demo.press_ctrl_c() == 0


def test_a_ghg_file_is_processed(towerd, shared_data, tmp_path):
    site = shared_data / "raw/de-geb_ghg_li7200"
    run(towerd, "process", min(site.glob("raw/*.ghg")), "--out", "out", cwd=tmp_path)
    (row,) = csv.DictReader((tmp_path / "out/fluxes.csv").read_text().splitlines())
    eddypro = next(csv.DictReader((site / "expected.csv").read_text().splitlines()))
    assert float(row["USTAR"]) == pytest.approx(float(eddypro["u*"]), rel=0.05)


def test_the_service_files_are_installed(towerd, tmp_path):
    run(towerd, "init", cwd=tmp_path)
    run(towerd, "check", "station.toml", cwd=tmp_path)
    run(towerd, "install", "station.toml", "--root", "root", cwd=tmp_path)
    installed = {path.name: path for path in (tmp_path / "root").rglob("*")}
    shipped = [*(PROJECT / "systemd").glob("*/*.*"), PROJECT / "systemd/towerd.service"]
    for path in shipped:
        assert path.suffix == ".pyc" or installed[path.name].read_text() == path.read_text()
    assert (tmp_path / "root/usr/local/bin/towerd").readlink() == towerd
