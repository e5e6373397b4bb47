"""What starts and watches a spoke on OpenWrt and in a container, under BusyBox."""

import json
import signal
from pathlib import Path

import pytest
from lab.busybox import BUSYBOX, make_like_a_router
from lab.host import PROGRAMS
from lab.network import overlay
from lab.traffic import assert_pings
from lab.waiting import PATIENCE, wait_for

CONFIG = Path(__file__).resolve().parents[2] / "config"
BUSYBOX_SHELL = ["env", f"PATH={PROGRAMS}:{BUSYBOX}", f"{BUSYBOX}/sh"]
# Debian has no procd. This runs the instance as it is described, once.
PROCD = """
procd_open_instance() { :; }
procd_set_param() { case $1 in command) shift; command=$*;; env) shift; environment=$*;; esac; }
procd_close_instance() { exec env $environment sh $command; }
. "$0"
start_service
"""


@pytest.fixture
def spoke(lab):
    node = lab.spoke(2, remote_routes=["10.0.0.0/24", "192.168.9.0/24"])
    make_like_a_router(node.host)
    node.env["AXLE_CONFIG"] = node.config_file
    return node


def start_service(spoke):
    log = spoke.host.folder / "spoke2.log"
    return spoke.host.spawn(*BUSYBOX_SHELL, CONFIG / "axle-service", env=spoke.env, log=log)


def check_health(spoke, **variables):
    return spoke.host.run(*BUSYBOX_SHELL, CONFIG / "container/axle-healthcheck", env=variables)


def await_plan(spoke):
    wait_for(lambda: "192.168.9.0/24" in spoke.host.sh("ip route"), "the network plan")


def test_health_follows_the_daemon_the_tun_and_the_overlay(lab, spoke):
    hub = lab.hub("socket").start()
    lab.join(hub, lab.spoke(3))
    assert check_health(spoke).returncode == 1
    service = start_service(spoke)
    await_plan(spoke)
    assert check_health(spoke).returncode == 0
    assert check_health(spoke, AXLE_HEALTH_PING=overlay(3)).returncode == 0
    hub.stop()
    assert "does not answer" in check_health(spoke, AXLE_HEALTH_PING=overlay(3)).stderr
    spoke.host.sh("ip link set axle0 down")
    assert "axle0 is not up" in check_health(spoke).stderr

    service.terminate()
    assert service.wait(PATIENCE) == 0
    assert "axle0" not in spoke.host.links()


def test_the_service_fails_with_its_daemon(spoke):
    service = start_service(spoke)
    await_plan(spoke)
    spoke.host.sh(f"kill -KILL {spoke.status()['engine']['pid']}")
    assert service.wait(PATIENCE) == 128 + signal.SIGKILL

    spoke.host.socket().bind(("0.0.0.0", 18020))
    assert start_service(spoke).wait(PATIENCE) == 1
    assert "cannot listen on UDP port 18020" in spoke.log


def test_a_plan_that_fails_stops_the_node(spoke):
    spoke.host.sh("ip route add 192.168.9.0/24 dev eth0")
    assert start_service(spoke).wait(PATIENCE) == 1
    assert "the network plan failed" in spoke.log
    assert "axle0" not in spoke.host.links()


def test_with_auto_configure_the_host_is_left_to_the_daemon_which_gets_sighup(spoke):
    spoke.config["auto_configure"] = True
    spoke.config["remote_routes"].append("192.168.8.0/24")
    spoke.write_config()
    spoke.host.sh("ip route add 192.168.8.0/24 dev eth0")  # which the plan would fail on
    service = start_service(spoke)
    await_plan(spoke)
    wait_for(lambda: spoke.host.processes() == {service.pid, spoke.status()["engine"]["pid"]}, "the script to settle")
    assert check_health(spoke).returncode == 0

    spoke.config["remote_routes"].append("192.168.7.0/24")
    spoke.write_config()
    service.send_signal(signal.SIGHUP)
    wait_for(lambda: "192.168.7.0/24" in spoke.host.sh("ip route"), "the reload")
    service.terminate()
    assert service.wait(PATIENCE) == 0


def test_the_procd_service_runs_a_spoke_that_keeps_its_epoch_in_flash(lab, spoke):
    command = [*BUSYBOX_SHELL, "-c", PROCD, CONFIG / "openwrt/axle.init"]
    spoke.host.sh(f"mkdir -p /etc/axle; ln -sf {PROGRAMS}/axled /usr/bin; echo {{ >/etc/axle/config.json")
    spoke.host.run("cp", CONFIG / "axle-service", "/usr/bin").check_returncode()
    refused = spoke.host.run(*command)
    assert refused.returncode == 1 and "/etc/axle/config.json" in refused.stderr

    spoke.host.path("/etc/axle/config.json").write_text(json.dumps(spoke.config))
    lab.join(lab.hub("socket").start(), lab.spoke(3))
    service = spoke.host.spawn(*command, log=lab.folder / "spoke2.log")
    await_plan(spoke)
    assert_pings(spoke.host, overlay(3))
    service.terminate()
    assert service.wait(PATIENCE) == 0
    assert "/etc/axle/state/epoch" in spoke.host.files("/etc/axle")
