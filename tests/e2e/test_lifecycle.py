"""Starts, stops and confinement."""

import errno
import signal
import stat
import time
from socket import AF_INET, AF_UNIX

import pytest
from lab import refusing
from lab.network import overlay
from lab.traffic import assert_connected
from lab.waiting import PATIENCE


def assert_relays_under_a_newer_epoch(lab, hub, a, b):
    epoch = b.last.epoch
    lab.call_in(hub, a, b)
    a.assert_reaches(b)
    assert b.last.epoch > epoch


def as_after_a_clean_stop(hub):
    return hub.host.snapshot() | {("file", f"{hub.state}/{name}") for name in ("epoch", "marks")}


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
def test_a_stop_leaves_nothing_but_the_saved_state(lab, any_port, how):
    hub = lab.hub(any_port)
    clean = as_after_a_clean_stop(hub)
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b)

    added, on_dpdk = str(hub.host.snapshot() - clean), any_port != "socket"
    assert added.count("'process'") == 1 + on_dpdk
    assert "axle0:" in added and ("axle0p0:" in added) == on_dpdk
    assert ("prog/xdp" in added) == (any_port == "dpdk")
    assert "table netdev" in added or any_port != "af_packet"
    for suffix in ["", ".stream", ".marks"] + [".region", ".rules", ".engine"] * on_dpdk:
        assert stat.S_IMODE(hub.host.path(hub.control + suffix).stat().st_mode) == 0o600

    hub.process.send_signal(how)
    assert hub.process.wait(PATIENCE) == 0
    assert hub.host.snapshot() == clean


def test_a_first_start_makes_its_folders(lab, engine):
    hub = lab.hub(engine)
    hub.host.sh(f"rmdir /run/axle {hub.state}")
    assert hub.start().log.startswith("axle v") and len(hub.log_without_arrivals.splitlines()) == 1
    assert hub.cli("status").startswith("axle v")
    assert hub.host.files(hub.state) == {f"{hub.state}/epoch"}


def test_a_start_after_sigkill_clears_what_was_left(lab, any_port):
    hub = lab.hub(any_port)
    clean = as_after_a_clean_stop(hub)
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b)
    hub.kill()
    hub.host.kill_all()
    assert hub.host.path(hub.control).exists()

    assert_relays_under_a_newer_epoch(lab, hub.start(), a, b)
    hub.stop()
    assert hub.host.snapshot() == clean


def test_the_epoch_rises_although_the_clock_is_behind_the_saved_mark(lab, engine):
    hub = lab.hub(engine)
    mark, next_year = hub.host.path(f"{hub.state}/epoch"), time.time_ns() + 365 * 86400 * 10**9
    mark.write_text(f"# axle epoch 1\n{next_year}\n# end\n")
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b)
    assert next_year < b.last.epoch <= int(mark.read_text().splitlines()[1])
    hub.restart()
    assert_relays_under_a_newer_epoch(lab, hub, a, b)


def test_the_epoch_rises_over_quick_restarts_without_a_saved_mark(lab):
    """The random step puts an epoch up to a second ahead of the clock, so the next start could fall below it."""
    hub = lab.hub("socket")
    hub.host.sh(f"mount -t tmpfs -o ro state {hub.state}")
    a, b = lab.peer(2), lab.peer(3)
    for _ in range(8):
        assert_relays_under_a_newer_epoch(lab, hub.start(), a, b)
        hub.stop()


def test_a_subnetra_config_runs_within_the_limits_of_subnetras_unit(lab):
    confined = [lab.hub("socket", daemon=lab.build / "subnetrad"), lab.spoke(2, daemon=lab.build / "subnetrad")]
    for node in confined:
        node.host.sh(f"mount -t tmpfs -o ro state {node.state}")
        node.wrapper = [*refusing.wrapper((0, "socket", AF_INET), (0, "socket", AF_UNIX),
                                          (errno.EAFNOSUPPORT, "socket")),
                        "setpriv", "--bounding-set=-all,+net_admin", "--inh-caps=-all", "--no-new-privs"]
        assert "not supported" in node.host.run(*node.wrapper, "ip", "link").stderr
        assert node.run_daemon("--check").returncode == 0
    hub, spoke = confined
    a, b = lab.join(hub.start(), spoke, lab.spoke(3))
    assert_connected(a, overlay(2), b, overlay(3))
    for node in confined:
        assert f"{node.control}.policy" in node.cli("save")
        warnings = [line for line in node.log_without_arrivals.splitlines() if "[ready]" not in line]
        assert sorted((node.state in line, "change of network" in line) for line in warnings) == (
            [(True, False)] if node is hub else [(False, True), (True, False)])
