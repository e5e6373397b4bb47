import contextlib
import os
import tempfile
from pathlib import Path

import pytest
from lab.network import Lab

TOP = Path(__file__).resolve().parents[2]
FIGURES = {}


def pytest_addoption(parser):
    parser.addoption("--build", type=Path, default=TOP / "build", help="the folder that holds axled")
    parser.addoption("--subnetra", type=Path, help="a real subnetrad to test against")
    parser.addoption("--failovers", type=int, default=1, help="how often the active hub of a pair dies")
    parser.addoption("--release", type=Path, help="the folder that scripts/release made")
    parser.addoption("--emulator", action="append", default=[], metavar="ARCH=COMMAND", help="runs one of its builds")


def pytest_ignore_collect(collection_path, config):
    option = {"test_subnetra.py": "subnetra", "test_release.py": "release"}.get(collection_path.name)
    return True if option and not config.getoption(option) else None


def pytest_terminal_summary(terminalreporter, config):
    for event, losses in FIGURES.items():
        terminalreporter.line(f"{event}: lost " + ", ".join(f"{count} in {seconds:.2f} s" for count, seconds in losses))
    if not config.getoption("subnetra"):
        terminalreporter.line("The tests against a real Subnetra are left out: give --subnetra PATH.")


def forbid_skip(report):
    if report.skipped and os.environ.get("CI") == "true":
        reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else "an expected failure"
        if not reason.removeprefix("Skipped: ").startswith("CPU lacks"):
            report.outcome, report.longrepr = "failed", f"a skipped test is a failure in CI: {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    forbid_skip((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.failed and call.when == "call" and "lab" in item.funcargs:
        report.sections.append(("The lab", item.funcargs["lab"].describe()))
    forbid_skip(report)


@pytest.fixture
def lab(request):
    # Short, because a socket's path has to be.
    with tempfile.TemporaryDirectory(prefix="axle-") as folder:
        with contextlib.closing(Lab(request.config.getoption("build").resolve(), Path(folder))) as made:
            yield made


@pytest.fixture
def figures(engine):
    """Notes what Flows.losses() found, for the summary. No test fails for a time."""
    return lambda event, losses: FIGURES.setdefault(f"{event} ({engine})", []).append(losses)


@pytest.fixture(params=["socket", "dpdk"])
def engine(request):
    return request.param


@pytest.fixture(params=["socket", "dpdk", "af_packet"])
def any_port(request):
    """Like `engine`, with both of DPDK's drivers for a kernel interface."""
    return request.param


@pytest.fixture(params=["masked", "unmasked"])
def either_masking(request, lab):
    lab.masked = request.param == "masked"
