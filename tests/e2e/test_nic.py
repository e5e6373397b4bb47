"""`axle nic` on a made-up PCI bus, with real interfaces, routes and connections. tests/vm has a real bus."""

import json
import shutil
import socket

import pytest
from lab.network import GATEWAY, HUB
from lab.waiting import wait_for

FIRST, SECOND, DISK = "0000:3b:00.0", "0000:3b:00.1", "0000:5e:00.0"


class Machine:
    """Its /sys/bus is a plain folder, so no real device is in reach and no driver ever takes one."""

    def __init__(self, lab):
        self.host, self.axle = lab.on_link_host("server"), lab.build / "axle"
        self.host.sh("mount -t tmpfs bus /sys/bus; mount -t tmpfs module /sys/module")
        self.bus = self.host.path("/sys/bus/pci")
        assert not self.bus.exists()
        for driver in ("ixgbe", "vfio-pci", "mlx5_core", "nvme"):
            (self.bus / "drivers" / driver).mkdir(parents=True)
            for name in ("bind", "unbind"):
                (self.bus / "drivers" / driver / name).touch()
        self.add(FIRST, "ixgbe", group=9001, node=1, interface="eth0")
        self.add(DISK, "nvme", group=9002, kind="0x010802")

    def add(self, address, driver, group=None, node=-1, interface=None, kind="0x020000"):
        folder = self.bus / "devices" / address
        folder.mkdir(parents=True)
        for name, text in {"class": kind, "vendor": "0x8086", "device": "0x10fb", "numa_node": node,
                           "driver_override": "(null)"}.items():
            (folder / name).write_text(f"{text}\n")
        if driver:
            (folder / "driver").symlink_to(f"../../drivers/{driver}")
        if group:
            (self.bus / f"groups/{group}/devices/{address}").mkdir(parents=True)
            (folder / "iommu_group").symlink_to(f"../../groups/{group}")
        if interface:
            (folder / "net" / interface).mkdir(parents=True)

    def nic(self, words):
        return self.host.run(self.axle, "nic", *words.split())

    def uses(self):
        return json.loads(self.nic("list --json").stdout)[0]["in_use_for"]

    def refusal(self, words):
        result = self.nic(words)
        assert result.returncode == 1, result
        assert not any(file.read_text() for file in self.bus.glob("drivers/*/*bind")), "it touched a driver"
        return result.stderr


@pytest.fixture
def machine(lab):
    return Machine(lab)


def test_the_list(machine):
    machine.add(SECOND, None)
    machine.host.sh(f"ip address add {HUB}/24 dev eth0; ip route add default via {GATEWAY}")
    assert machine.nic("list").stdout.splitlines() == [
        "ADDRESS       ID         DRIVER  NUMA  IOMMU  INTERFACE  IN USE FOR",
        "0000:3b:00.0  8086:10fb  ixgbe   1     9001   eth0       the default route, an address",
        "0000:3b:00.1  8086:10fb  -       -     -      -          -"]
    assert json.loads(machine.nic("list --json").stdout) == [
        {"address": FIRST, "id": "8086:10fb", "driver": "ixgbe", "numa_node": 1, "iommu_group": 9001,
         "interfaces": ["eth0"], "in_use_for": ["the default route", "an address"]},
        {"address": SECOND, "id": "8086:10fb", "driver": None, "numa_node": None, "iommu_group": None,
         "interfaces": [], "in_use_for": []}]


@pytest.mark.parametrize("script", [
    "ip route add default dev eth0 table 1000",
    "ip route add 128.0.0.0/1 dev eth0",
    "ip -6 route add default via fe80::1 dev eth0",
    "ip route add default nexthop dev lo nexthop dev eth0",
    "echo 0 >/proc/sys/net/ipv4/nexthop_compat_mode; ip nexthop add id 1 dev eth0; ip nexthop add id 2 group 1;"
    "ip route add default nhid 2",
    "ip link add br0 address 02:00:00:00:00:01 up type bridge; ip link set eth0 master br0;"
    "ip route add default dev br0"])
def test_a_nic_with_a_default_route_is_refused(machine, script):
    machine.host.sh("ip route add default dev lo table 9; ip route add 192.0.2.0/24 dev eth0")
    assert machine.uses() == []
    machine.host.sh(script)
    message = machine.refusal("bind eth0")
    assert "the default route" in message and "--force" in message


@pytest.mark.parametrize("family, listen_on, address", [
    (socket.AF_INET, "", HUB), (socket.AF_INET6, "::", HUB), (socket.AF_INET6, "::", "2001:db8::1"),
    (socket.AF_INET, "", "192.0.2.1")])
def test_a_nic_with_an_ssh_connection_is_refused(lab, machine, family, listen_on, address):
    machine.host.sh(f"""
        ip address add {HUB}/24 dev eth0; ip address add 2001:db8::1/64 dev eth0 nodad
        ip address add 192.0.2.1/32 dev lo""")
    lab.router.sh(f"ip address add 2001:db8::2/64 dev br0 nodad; ip route add 192.0.2.1 via {HUB}")
    for port, uses in ((80, ["an address"]), (22, ["an ssh connection", "an address"])):
        listener = machine.host.socket(family, socket.SOCK_STREAM)
        listener.bind((listen_on, port))
        listener.listen()
        assert machine.uses() == ["an address"]
        lab.router.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_STREAM).connect(
            (address, port))
        assert machine.uses() == uses
    assert "an ssh connection" in machine.refusal("bind 3B:00.0")


def test_ssh_on_another_port_is_known_by_its_program(lab, machine):
    machine.host.sh(f"ip address add {HUB}/24 dev eth0")
    listener = lab.router.socket(kind=socket.SOCK_STREAM)
    listener.bind((GATEWAY, 2222))
    listener.listen()
    (lab.folder / "sshd").symlink_to(shutil.which("bash"))
    machine.host.spawn(lab.folder / "sshd", "-c", f"exec 3<>/dev/tcp/{GATEWAY}/2222; read", log=lab.folder / "sshd.log")
    wait_for(lambda: "an ssh connection" in machine.uses(), "the connection to show")


def test_other_refusals_name_their_cure(machine):
    for name in ("eth9", DISK, "../devices"):
        assert "`axle nic list`" in machine.refusal(f"bind {name}")
    assert machine.nic("bind").returncode == 2
    machine.add("0000:af:00.0", "mlx5_core", group=9003)
    assert "needs no binding" in machine.refusal("bind --force af:00.0")
    machine.add("0000:af:00.1", "ixgbe")
    message = machine.refusal("bind af:00.1")
    assert "intel_iommu=on" in message and "its interface's name" in message
    switch = "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode"
    machine.host.sh(f"mkdir -p $(dirname {switch}); echo N >{switch}")
    assert f"`echo 1 > {switch}`" in machine.refusal("bind af:00.1")
    machine.add(SECOND, "ixgbe", group=9001)
    assert f"`axle nic bind {FIRST} {SECOND}`" in machine.refusal("bind eth0")
    shutil.rmtree(machine.bus / "drivers/vfio-pci")
    assert "`modprobe vfio-pci`" in machine.refusal("bind eth0")
    (machine.bus / "devices" / FIRST / "virtfn0").mkdir()
    assert "virtual functions" in machine.refusal("bind eth0")


def test_a_bind_that_the_driver_does_not_take_is_undone(machine):
    machine.host.sh("ip route add default dev eth0")
    result = machine.nic("bind --force eth0")
    assert result.returncode == 1 and "did not take it" in result.stderr and "as it was" in result.stderr
    assert (machine.bus / "drivers/vfio-pci/bind").read_text() == f"{FIRST}\n"
    assert (machine.bus / "devices" / FIRST / "driver_override").read_text() == "\n"


def test_the_engine_checks_a_pci_port_before_it_starts(lab, machine):
    def refusal(device):
        return lab.hub("dpdk", host=machine.host, port={"device": device}).refusal()

    assert f"`axle nic bind {FIRST}`" in refusal(FIRST)
    machine.add(SECOND, "mlx5_core", interface="eth0")
    machine.host.sh(f"ip address add {HUB}/24 dev eth0; mount -t tmpfs mm /sys/kernel/mm")
    assert "ip -4 addr flush dev eth0" in refusal(SECOND)
    machine.host.sh("ip -4 addr flush dev eth0")
    assert "hugepages" in refusal(SECOND)
