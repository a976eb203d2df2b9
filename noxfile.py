"""The project's tasks. `nox` alone runs the tests; `nox --list` shows the others."""

import re
import shutil
import subprocess

import nox

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["tests"]
nox.options.default_venv_backend = "uv|virtualenv"

PROJECT = nox.project.load_toml("pyproject.toml")
# Several processes on a few cores: BLAS threads would only get in each other's way.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Later releases of rpy2 do not import against an R before 4.5.
RPY2_FOR_OLD_R = ["rpy2<=3.6.6", "rpy2-rinterface<=3.6.5"]
NEWEST_PYTHON = nox.project.python_versions(PROJECT)[-1]
CURRENT_R = [
    *("r-lme4>=2", "r-glmmtmb", "r-nlme", "r-ordinal", "r-lmertest", "r-pbkrtest", "r-jsonlite"),
    *("r-performance", "r-mumin", "r-rsq"),
]
CURRENT_SCRIPTS = [
    "data/models/write_lme4_2.R",
    "data/models/write_further.R",
]


def requirements(*groups: str) -> list[str]:
    return [".[files]", *nox.project.dependency_groups(PROJECT, *groups)]


def at_floor(requirement: str) -> str:
    return re.sub(r"^([^;]*?)>=", r"\1==", requirement)


def install(session: nox.Session, *groups: str) -> None:
    session.install(*requirements(*groups))


def run_tests(session: nox.Session, *options: str, **env: str | None) -> None:
    session.run(
        "pytest", *options, *(session.posargs or ["-n", "auto", "-q"]), env=ONE_THREAD | env
    )


def install_rpy2(session: nox.Session, wanted: str = "rpy2") -> None:
    """Install an rpy2 that suits this machine's R, if there is one with lme4."""
    probe = "if (nzchar(system.file(package = 'lme4'))) cat(getRversion() < '4.5')"
    if not shutil.which("Rscript"):
        return
    if old := subprocess.run(["Rscript", "-e", probe], capture_output=True, text=True).stdout:
        try:
            # It is compiled against this R, and a cached wheel may have been built for another.
            session.install("--no-cache-dir", wanted, *RPY2_FOR_OLD_R * (old == "TRUE"))
        except nox.command.CommandFailed:
            session.warn("rpy2 did not install, so whatever needs R is skipped.")


def install_with_r(session: nox.Session, *groups: str) -> dict[str, str | None]:
    """A conda environment gets a current R, and any other uses the machine's. Returns variables."""
    if session.venv_backend not in ("micromamba", "mamba", "conda"):
        install(session, *groups)
        install_rpy2(session)
        return {**ONE_THREAD}
    # Left to itself conda takes the latest Python, for which rpy2 may not be built yet.
    python = f"python={NEWEST_PYTHON}"
    session.conda_install("--quiet", python, "rpy2", "uv", *CURRENT_R, channel="conda-forge")
    here = f"--python={session.virtualenv.location}"
    session.run_install("uv", "pip", "install", "--quiet", here, *requirements(*groups))
    return {**ONE_THREAD, "R_HOME": None}


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Those that need R or a browser are skipped where it is absent."""
    run_tests(session, **install_with_r(session, "test"))


@nox.session(python=NEWEST_PYTHON, venv_backend="micromamba|conda")
def current_r(session: nox.Session) -> None:
    """Run the tests that need R against a current R, with the rpy2 that was built for it."""
    env = install_with_r(session, "test")
    run_tests(session, "-m", "live_r", **env, R2MIXED_REQUIRE="live_r,current_r")


@nox.session(python=NEWEST_PYTHON, venv_backend="micromamba|uv|virtualenv")
def newest(session: nox.Session) -> None:
    """Run the tests that need no R on the newest Python."""
    install(session, "test")
    run_tests(session, "-m", "not live_r")


@nox.session(python=nox.project.python_versions(PROJECT)[0])
def lowest(session: nox.Session) -> None:
    """Run the tests on the oldest Python, with the lowest release allowed of each dependency."""
    extras = dict(PROJECT["project"]["optional-dependencies"])
    (rpy2,) = extras.pop("lme4")
    needs = [*PROJECT["project"]["dependencies"], *(n for extra in extras.values() for n in extra)]
    session.install(*requirements("test"), *(at_floor(need) for need in needs if ">=" in need))
    install_rpy2(session, at_floor(rpy2))
    run_tests(session)


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, and mypy on the source."""
    install(session, "lint")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the site, with the API reference and the lessons' notebooks, in site/."""
    install(session, "docs")
    session.run("python", "-m", "docs.build", *session.posargs)


@nox.session
def generate(session: nox.Session) -> None:
    """Write the lists of measures and of public names afresh from the code."""
    install(session)
    session.run("python", "-m", "docs.generate")


@nox.session
def benchmark(session: nox.Session) -> None:
    """Measure speed and memory beside lme4 and the Python fitters. `-fb micromamba`: current R."""
    env = install_with_r(session, "benchmark")
    session.run("python", "-m", "benchmarks", *session.posargs, env=env)


@nox.session
def sweep(session: nox.Session) -> None:
    """Compare awkward fits with R's. `-- --live` refits them there; `-fb micromamba`: current R."""
    env = install_with_r(session)
    session.run("python", "-m", "benchmarks.sweep", *session.posargs, env=env)


@nox.session
def coverage(session: nox.Session) -> None:
    """Simulate how often each kind of interval covers the truth."""
    install(session)
    session.run("python", "-m", "benchmarks.coverage", *session.posargs, env=ONE_THREAD)


@nox.session(venv_backend="micromamba|conda")
def census(session: nox.Session) -> None:
    """Count the models in R packages' help pages and scripts that come in from a saved file."""
    env = install_with_r(session)
    session.run("python", "-m", "benchmarks.census", *session.posargs, env=env)


@nox.session(python=False)
def reference(session: nox.Session) -> None:
    """Write the stored R output under data/ afresh. It needs glmmTMB and `.ci/run`'s R."""
    session.run("Rscript", "data/reference/write_reference.R")
    session.run("Rscript", "data/models/write_models.R")
    session.run("Rscript", "data/models/write_nlme.R")
    session.run("Rscript", "data/generalised/write_expected.R")
    session.run("Rscript", "data/generalised/write_further.R")
    session.run("Rscript", "data/formulas/write_expected.R")
    with session.chdir("data/inference"):
        session.run("Rscript", "write_expected.R")
    session.notify("current_reference")


@nox.session(venv_backend="micromamba|conda")
def current_reference(session: nox.Session) -> None:
    """Write the part of the stored R output that needs a current R. `reference` ends with it."""
    session.conda_install("--quiet", *CURRENT_R, channel="conda-forge")
    for script in CURRENT_SCRIPTS:
        session.run("Rscript", script, env={"R_HOME": None})
