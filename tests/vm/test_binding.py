"""`axle nic` on a real kernel."""

import socket

import pytest
from guest import INTEL, TWO_PORTS, VIRTIO, GuestHub, port_on
from lab.network import GATEWAY, HUB
from lab.traffic import assert_pings
from lab.waiting import wait_for


@pytest.fixture
def eth(guest):
    """The Intel NIC's interface. What a test sets on it ends with it."""
    yield guest.interface(INTEL)
    guest.sh(f"axle nic bind --force {INTEL.address}")


def test_the_list_follows_a_nic_there_and_back(guest):
    before = guest.listed(VIRTIO)
    assert (before["driver"], before["id"], before["numa_node"]) == ("virtio-pci", "1af4:1041", 1)
    assert guest.sh(f"ls /sys/kernel/iommu_groups/{before['iommu_group']}/devices").split() == [VIRTIO.address]
    for name in (*before["interfaces"], "81:00.0"):
        assert guest.sh(f"axle nic bind {name}") == f"{VIRTIO.address} is bound to vfio-pci\n"
    assert guest.listed(VIRTIO) == before | {"driver": "vfio-pci", "interfaces": []}
    guest.sh(f"axle nic unbind {VIRTIO.address}")
    assert guest.listed(VIRTIO) == before
    assert guest.sh(f"cat /sys/bus/pci/devices/{VIRTIO.address}/driver_override") == "(null)\n"


def test_a_default_route_through_a_vlan_on_a_bridge_on_a_bond(guest, eth):
    guest.sh(f"""
        ip link add bond0 up type bond; ip link set {eth} master bond0
        ip link add br0 address 02:00:00:00:00:01 up type bridge; ip link set bond0 master br0
        ip link add vlan7 link br0 up type vlan id 7
        ip route add default dev vlan7 table 7""")
    assert "the default route through vlan7" in guest.refusal(f"axle nic bind {eth}")
    assert guest.listed(INTEL)["driver"] == "e1000e"
    guest.sh(f"axle nic bind --force {eth}; ip link del br0; ip link del bond0")
    assert guest.listed(INTEL)["driver"] == "vfio-pci"


def test_an_ssh_connection(guest, eth):
    guest.sh(f"ip link set {eth} up; ip address add {HUB}/24 dev {eth}; nc -l -p 22 -e cat >/dev/null 2>&1 &")
    assert guest.listed(INTEL)["in_use_for"] == ["an address"]
    guest.lab.router.sh("ip neigh flush all")
    wait_for(lambda: guest.lab.router.run("ping", "-c", 1, "-W", 1, HUB).returncode == 0, "the link")
    with guest.lab.router.socket(kind=socket.SOCK_STREAM) as client:
        client.connect((HUB, 22))
        client.send(b"x")
        assert client.recv(1) == b"x"
        assert "an ssh connection" in guest.refusal(f"axle nic bind {eth}")
    wait_for(lambda: guest.run(f"axle nic bind {eth}").returncode == 0, "the connection to end")


def test_an_interface_in_another_namespace(guest, eth):
    guest.sh(f"ip netns add other; ip link set {eth} netns other")
    assert "another network namespace" in guest.refusal(f"axle nic bind {INTEL.address}")


def test_a_missing_module(guest):
    guest.sh("rmmod vfio_pci")
    assert "modprobe vfio-pci" in guest.refusal(f"axle nic bind {INTEL.address}")


def test_a_group_is_bound_whole(guest):
    first, second = (nic.address for nic in TWO_PORTS)
    assert f"`axle nic bind {first} {second}`" in guest.refusal(f"axle nic bind {first}")
    guest.sh(f"axle nic bind {first} {second}")
    assert [guest.listed(nic)["driver"] for nic in TWO_PORTS] == ["vfio-pci"] * 2


def test_a_failed_bind_is_undone(guest, eth):
    guest.sh(f"""
        ip link set {eth} name uplink address 02:00:00:00:00:07 mtu 1400 up
        ip address add {HUB}/24 dev uplink; ip route add default via {GATEWAY}
        mount --bind /dev/full /sys/bus/pci/drivers/vfio-pci/bind""")
    message = guest.refusal("axle nic bind --force uplink")
    guest.sh("umount /sys/bus/pci/drivers/vfio-pci/bind")
    assert "cannot bind" in message and guest.listed(INTEL)["driver"] == "e1000e"
    link = guest.sh("ip link show uplink")
    assert "02:00:00:00:00:07" in link and "mtu 1400" in link and ",UP" in link


def test_a_nic_stays_with_the_engine_that_holds_it(guest):
    guest.sh(f"axle nic bind {INTEL.address}")
    hub = GuestHub(guest, port_on(INTEL)).start()
    holder = f"axle-dataplane (process {hub.status()['engine']['pid']})"
    assert guest.listed(INTEL)["in_use_for"] == [holder]
    assert holder in guest.refusal(f"axle nic unbind {INTEL.address}")
    assert "another container" in guest.refusal(f"unshare -pf --mount-proc axle nic unbind {INTEL.address}")
    assert_pings(guest.lab.router, HUB)
