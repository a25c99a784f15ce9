"""Each way in which a stranger gets the binary, tried on a clone of the last commit, outside the checkout."""

import hashlib
import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest
from kube import ROOT

# One folder for all the builds, kept between runs, so that dependencies compile once for each profile.
TARGET = (ROOT / os.environ.get("CARGO_TARGET_DIR", "target")).resolve() / "packaging"

pytestmark = pytest.mark.timeout(3600)


def run(*command, cwd):
    env = {**os.environ, "CARGO_TARGET_DIR": str(TARGET)}
    # An outer make would hand its variables to an inner one.
    env.pop("MAKEFLAGS", None)
    return subprocess.run(command, cwd=cwd, env=env, check=True, text=True, stdout=subprocess.PIPE).stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", "-q", ROOT, folder, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def crates(clone):
    return json.loads(run("cargo", "metadata", "--locked", "--no-deps", "--format-version=1", cwd=clone))["packages"]


def assert_works(binary, crates):
    assert run(binary, "--version", cwd=binary.parent) == f"sluicegate {crates[0]['version']}\n"
    assert "the API now has" in run(binary, "demo", "--once", cwd=binary.parent)


def test_each_crate_has_its_metadata_and_the_licence(clone, crates):
    assert "Apache License" in (clone / "LICENSE").read_text()
    for crate in crates:
        assert crate["license"] == "Apache-2.0"
        assert all(crate[key] for key in ("description", "keywords", "categories", "rust_version", "readme")), crate
        assert "LICENSE" in run("cargo", "package", "--locked", "--list", "-p", crate["name"], cwd=clone).split()


def test_cargo_packages_and_builds_each_crate(clone, crates):
    # Cargo builds each crate on unpacked copies of the others, and would use those of an earlier commit.
    unpacked = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")) / "registry/src"
    for crate in crates:
        for copy in unpacked.glob(f"-*/{crate['name']}-{crate['version']}"):
            shutil.rmtree(copy)
    run("cargo", "clean", *(f"--package={crate['name']}" for crate in crates), cwd=clone)
    run("cargo", "package", "--locked", "--workspace", cwd=clone)
    for crate in crates:
        assert (TARGET / f"package/{crate['name']}-{crate['version']}.crate").is_file()


def test_cargo_installs_from_git(clone, crates, tmp_path):
    # Cargo takes a git checkout for unchanged, and would install what an earlier commit left in the target folder.
    run("cargo", "clean", "--release", *(f"--package={crate['name']}" for crate in crates), cwd=clone)
    run("cargo", "install", "--locked", "--git", clone.as_uri(), "--root", tmp_path, "sluicegate", cwd=tmp_path)
    assert_works(tmp_path / "bin/sluicegate", crates)


def test_cargo_installs_from_a_clone(clone, crates, tmp_path):
    run("cargo", "install", "--locked", "--path", "cli", "--root", tmp_path, cwd=clone)
    assert_works(tmp_path / "bin/sluicegate", crates)


def test_the_archive_holds_a_binary_that_works(clone, crates, tmp_path):
    run("make", "dist", cwd=clone)
    archive, checksum = sorted((clone / "dist").iterdir())
    assert checksum.read_text().split() == [hashlib.sha256(archive.read_bytes()).hexdigest(), archive.name]
    with tarfile.open(archive) as opened:
        opened.extractall(tmp_path, filter="data")
    (folder,) = tmp_path.iterdir()
    assert {file.name for file in folder.iterdir()} == {"sluicegate", "LICENSE", "README.md"}
    assert_works(folder / "sluicegate", crates)
