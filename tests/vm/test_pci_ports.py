"""The engine on PCI devices."""

import re
import socket

import pytest
from guest import CLOUD_VIRTIO, INTEL, JUMBO, TWO_PORTS, VIRTIO, VMXNET, GuestHub, port_on
from lab.frames import Station
from lab.network import GATEWAY, HUB, PORT
from lab.traffic import assert_pings
from lab.waiting import wait_for

either_nic = pytest.mark.parametrize("nic", [VIRTIO, INTEL], ids=lambda nic: nic.name)
SIZES = (28, 100, 1436, 1452)  # the last in fragments


def bind(guest, *nics):
    guest.sh("axle nic bind " + " ".join(nic.address for nic in nics))


def assert_arrive(source, destination, sizes):
    """In any order, since fragments take another queue, and a session may move to the worker that RSS picks."""
    packets = [source.packet(destination.address, size) for size in sizes]
    for packet in packets:
        source.send(packet)
    assert sorted(destination.receive() for _ in packets) == sorted(packets)


def assert_relays(a, b, sizes=SIZES * 4):
    assert_arrive(a, b, sizes)
    assert_arrive(b, a, sizes)


def test_a_start_names_what_the_machine_lacks(guest):
    hub = GuestHub(guest, port_on(VIRTIO))
    assert f"`axle nic bind {VIRTIO.address}`" in hub.refusal()
    bind(guest, VIRTIO)
    guest.sh("echo 0 >/sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages")
    message = hub.refusal()
    assert "on NUMA node 1" in message
    assert f"{VIRTIO.address} is on NUMA node 1, and dataplane.cores has 0 on another" in message

    guest.reserve_hugepages(0)
    for _ in ("on the node", "in all"):
        guest.sh(re.search(r"reserve them with `(.*)`", hub.refusal())[1])
    assert_relays(*guest.lab.peers(hub.start(), 2, 3))


def test_virtio_spreads_peers_over_its_queues_with_buffers_on_its_node(guest):
    bind(guest, VIRTIO)
    spokes = range(2, 42)
    hub = GuestHub(guest, port_on(VIRTIO), spokes=spokes, cores=(1, 1, 1)).start()
    expected = {"driver": "net_virtio", "queues": 3, "offloads": ["rss"], "numa_node": 1}
    assert expected.items() <= hub.ports()[0].items() and "NUMA" not in hub.log
    free = guest.sh("cat /sys/devices/system/node/node[01]/hugepages/hugepages-2048kB/free_hugepages").split()
    assert 512 - int(free[0]) < 8 and 512 - int(free[1]) > 32

    peers = guest.lab.peers(hub, *spokes)
    for a, b in zip(peers[::2], peers[1::2]):
        assert_relays(a, b)
    assert [frames > 10 for frames in guest.frames_by_queue(VIRTIO)] == [True] * 6 + [False] * 2
    assert hub.drops().keys() <= {"drop_port_foreign"}


def test_two_ports_with_several_addresses(guest):
    bind(guest, VIRTIO, INTEL)
    far_host = guest.lab.host("far")
    guest.lab.router.sh(f"""
        ip link add to-far up type veth peer name eth0 netns {far_host.pid}
        ip link add br1 up type bridge; ip link set to-far master br1; ip link set {INTEL.name} master br1""")
    far_host.sh("ip address add 192.0.2.9/24 dev eth0; ip link set eth0 up")
    try:
        hub = GuestHub(guest, port_on(VIRTIO, queues=1, address=[f"{HUB}/24", "203.0.113.11/24"]),
                       {"device": INTEL.address, "address": "192.0.2.1/24"}).start()
        first, second = hub.ports()
        assert (first["queues"], first["offloads"]) == (1, [])
        assert (second["driver"], second["queues"], second["speed_mbps"]) == ("net_e1000_em", 1, 1000)
        assert second["offloads"] == ["rx_checksum", "tx_checksum"]
        assert (second["rx_descriptors"], second["tx_descriptors"], first["rx_descriptors"]) == (2048, 2048, None)

        near, far = guest.lab.peer(2), guest.lab.peer(3)
        near.hub, far.hub, far.udp = ("203.0.113.11", PORT), ("192.0.2.1", PORT), far_host.socket()
        guest.lab.call_in(hub, near, far)
        assert_relays(near, far)
        for _ in range(100):  # more than once round every ring
            assert_relays(near, far, [100] * 25)
        assert (near.last_source, far.last_source) == (near.hub, far.hub)
        assert_pings(far_host, "192.0.2.1", 1500)
    finally:
        guest.lab.router.sh(f"ip link set {INTEL.name} master br0; ip link del br1")


@pytest.fixture
def cable(guest, nic):
    """Where a Station looks for it."""
    guest.lab.router.sh(f"ip link property add dev {nic.name} altname to-hub")
    yield
    guest.lab.router.sh(f"ip link property del dev {nic.name} altname to-hub")


@either_nic
@pytest.mark.parametrize("mtu", [1500, JUMBO])
def test_full_frames_with_a_vlan_tag(guest, nic, cable, mtu):
    bind(guest, nic)
    hub = GuestHub(guest, port_on(nic, vlan=7, mtu=mtu), local_tun_mtu=mtu - 64).start()
    assert hub.ports()[0]["mtu"] == mtu and "vlan_filter" in hub.ports()[0]["offloads"]
    station, a, b = Station(guest.lab, vlan=7), guest.lab.peer(2), guest.lab.peer(3)
    station.send(station.datagram(b.seal(b"")))
    hub.await_peers(3)
    station.ping()

    damaged = bytearray(bytes(station.datagram(a.seal(a.packet(b.address)))))
    damaged[10] ^= 1
    station.send(damaged)
    station.send(station.datagram(a.seal(a.packet(b.address))), vlan=8)
    packet = a.packet(b.address, mtu - 64)
    station.send(station.datagram(a.seal(packet)))
    [whole] = station.receive_fragments()
    assert b.open(whole.payload[8:]) == packet
    assert station.vlans_seen == {7} and hub.counter("drop_port_malformed") == 1


@either_nic
def test_a_link_flap_a_killed_engine_and_a_killed_axled(guest, nic):
    bind(guest, nic)
    hub = GuestHub(guest, port_on(nic)).start()
    a, b = guest.lab.peers(hub, 2, 3)
    assert_relays(a, b)
    hub.cli("policy add --src 0.0.0.0/0 --dst 10.0.0.1/32 --action forward --target 0")
    guest.sh("ip link set axle0 up; ip address add 10.0.0.1/24 dev axle0")

    guest.set_link(nic, False)
    hub.await_links("down")
    guest.run(f"ping -c 1 -W 1 {b.address}")
    assert hub.counter("send_failed_link_down") == 1
    guest.set_link(nic, True)
    hub.await_links("up")
    assert_relays(a, b)

    guest.sh(f"kill -KILL {hub.status()['engine']['pid']}")
    wait_for(lambda: (engine := hub.status()["engine"])["restarts"] and engine["state"] == "running", "a new engine")
    hub.await_links("up")
    assert_relays(a, b)

    engine = hub.status()["engine"]["pid"]
    guest.sh("kill -KILL $(cat /run/hub.pid); until [ -s /run/hub.exit ]; do sleep 0.2; done")
    assert_relays(a, b)
    assert hub.start().status()["engine"]["pid"] == engine
    assert_relays(a, b)


def test_what_the_nic_drops_shows_in_status_and_outlasts_the_engine(guest):
    bind(guest, *TWO_PORTS)
    hub = GuestHub(guest, port_on(TWO_PORTS[0], mtu=JUMBO), cores=[0]).start()
    router, engine = guest.lab.router, hub.status()["engine"]["pid"]
    frame = bytes.fromhex(hub.ports()[0]["mac"].replace(":", "") + "020000000099" "88b5") + bytes(JUMBO)
    cable = router.socket(socket.AF_PACKET, socket.SOCK_RAW)
    cable.bind((TWO_PORTS[0].name, 0))
    assert hub.counter("drop_port_missed") == 0

    # QEMU holds frames back from a full ring. It drops one only if that needs two buffers and finds one.
    guest.sh(f"kill -STOP $(cat /run/hub.pid) {engine}")
    try:
        for _ in range(1200):
            cable.send(frame)
        guest.sh("sleep 1")
    finally:
        guest.sh(f"kill -CONT {engine} $(cat /run/hub.pid)")
    missed = wait_for(lambda: hub.ports()[0]["drops"]["missed"], "the NIC's count")

    guest.sh(f"kill -KILL {engine}")
    wait_for(lambda: (now := hub.status()["engine"])["restarts"] and now["state"] == "running", "a new engine")
    # QEMU does not clear the register when it is read, as the real NIC does, so the count keeps growing.
    assert missed <= hub.ports()[0]["drops"]["missed"] <= hub.counter("drop_port_missed")


def test_a_driver_that_takes_only_a_power_of_two_of_queues(guest):
    bind(guest, VMXNET)
    hub = GuestHub(guest, port_on(VMXNET), cores=(0, 1, 1)).start()
    assert hub.ports()[0]["queues"] == 2
    assert_relays(*guest.lab.peers(hub, 2, 3))


def test_a_cloud_machine_without_an_iommu(cloud_guest):
    message = cloud_guest.refusal(f"axle nic bind {CLOUD_VIRTIO.address}")
    assert "no IOMMU" in message and "intel_iommu=on" in message
    # Debian 12's vfio-pci cannot do without one.
    cloud_guest.sh(f"""
        modprobe uio_pci_generic; cd /sys/bus/pci/devices/{CLOUD_VIRTIO.address}
        echo uio_pci_generic >driver_override; echo {CLOUD_VIRTIO.address} >driver/unbind
        echo {CLOUD_VIRTIO.address} >/sys/bus/pci/drivers_probe""")
    hub = GuestHub(cloud_guest, port_on(CLOUD_VIRTIO), spokes=range(2, 10)).start()
    assert (hub.ports()[0]["queues"], hub.ports()[0]["offloads"]) == (2, [])
    peers = cloud_guest.lab.peers(hub, *range(2, 10))
    for a, b in zip(peers[::2], peers[1::2]):
        assert_relays(a, b)
    assert GATEWAY in cloud_guest.sh("ip route")
