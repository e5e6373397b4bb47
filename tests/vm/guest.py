"""A virtual machine whose NICs are taps on the lab's router, and the hub that runs in it."""

import json
import shlex
import socket
import subprocess
from dataclasses import dataclass

from lab.network import GATEWAY, HUB, overlay
from lab.node import Node
from lab.waiting import wait_for

# Emulation is slow, above all on a busy machine.
SLOWEST_COMMAND = 180
JUMBO = 9000


@dataclass(frozen=True)
class Nic:
    name: str
    address: str
    kernel_driver: str
    dpdk_driver: str
    model: str
    queues: int = 1


VIRTIO_MODEL = "virtio-net-pci,disable-legacy=on,mq=on,vectors=10,rx_queue_size=1024"
VIRTIO = Nic("virtio", "0000:81:00.0", "virtio-pci", "net_virtio",
             f"{VIRTIO_MODEL},iommu_platform=on,rss=on,bus=slot-on-node1", queues=4)
INTEL = Nic("e1000e", "0000:00:03.0", "e1000e", "net_e1000_em", "e1000e,bus=pcie.0,addr=3.0")
# One card, and so one IOMMU group.
TWO_PORTS = (Nic("e1000a", "0000:00:04.0", "e1000", "net_e1000_em", "e1000,bus=pcie.0,addr=4.0,multifunction=on"),
             Nic("e1000b", "0000:00:04.1", "e1000", "net_e1000_em", "e1000,bus=pcie.0,addr=4.1"))
VMXNET = Nic("vmxnet3", "0000:00:05.0", "vmxnet3", "net_vmxnet3", "vmxnet3,bus=pcie.0,addr=5.0")
SERVER = ("-device intel-iommu,intremap=on,aw-bits=48"
          " -object memory-backend-ram,id=m0,size=2G -numa node,nodeid=0,cpus=0,memdev=m0"
          " -object memory-backend-ram,id=m1,size=2G -numa node,nodeid=1,cpus=1,memdev=m1"
          " -device pxb-pcie,id=node1,bus_nr=0x80,numa_node=1,bus=pcie.0,addr=6.0"
          " -device pcie-root-port,id=slot-on-node1,bus=node1")
# As clouds rent them out: no IOMMU, no NUMA and no RSS.
CLOUD_VIRTIO = Nic("cloud", "0000:00:03.0", "virtio-pci", "net_virtio", f"{VIRTIO_MODEL},bus=pcie.0,addr=3.0", queues=2)


class Guest:
    name = "guest"

    def __init__(self, lab, machine, nics):
        self.lab, self.nics = lab, nics
        files = lab.build / "vm"
        # Never KVM: some virtual machines have a /dev/kvm on which a guest hangs.
        command = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-cpu", "max", "-smp",
                   "2,sockets=2", "-m", "4G", "-machine", "q35,accel=tcg,kernel-irqchip=split",
                   "-kernel", files / "kernel", "-initrd", files / "initrd", "-append",
                   "console=ttyS0 quiet panic=-1 intel_iommu=on mitigations=off no_timer_check cryptomgr.notests",
                   "-serial", f"file:{lab.folder}/console.log", "-serial", f"unix:{lab.folder}/shell",
                   "-qmp", f"unix:{lab.folder}/monitor", *machine.split()]
        for nic in nics:
            queues = f",queues={nic.queues}" if nic.queues > 1 else ""
            command += ["-netdev", f"tap,id={nic.name},ifname={nic.name},script=no,downscript=no,vhost=off{queues}",
                        "-device", f"{nic.model},id={nic.name},netdev={nic.name},romfile="]
        listeners = [self._listen(name) for name in ("shell", "monitor")]
        lab.router.spawn(*command, log=lab.folder / "qemu.log")
        try:
            self._shell, self._monitor = map(self._accept, listeners)
            assert self._shell.readline() == b"booted\n"
        except (AssertionError, OSError) as error:
            raise AssertionError(f"the guest did not boot\n{lab.describe()}") from error
        self._monitor.readline()
        self._tell_qemu("qmp_capabilities")
        for nic in nics:
            lab.router.sh(f"ip link set {nic.name} mtu {JUMBO} txqueuelen 4096 up master br0")
        lab.router.sh("ip link set br0 mtu 1500")  # so that the router itself fragments

    def close(self):
        self._shell.close()
        self._monitor.close()

    def run(self, script):
        # Busybox's shell prefers its own ip.
        script = shlex.quote(f'ip() {{ /usr/bin/ip "$@"; }}\n{script}')
        self._shell.write(f"sh -ec {script} </dev/null >/tmp/out 2>/tmp/err\n"
                          "echo $? $(stat -c %s /tmp/out /tmp/err); cat /tmp/out /tmp/err\n".encode())
        self._shell.flush()
        code, *sizes = map(int, self._shell.readline().split())
        return subprocess.CompletedProcess(script, code, *(self._shell.read(size).decode() for size in sizes))

    def sh(self, script):
        result = self.run(script)
        assert result.returncode == 0, result
        return result.stdout

    def refusal(self, script):
        result = self.run(script)
        assert result.returncode == 1, result
        return result.stderr

    def listed(self, nic):
        return next(row for row in json.loads(self.sh("axle nic list --json")) if row["address"] == nic.address)

    def interface(self, nic):
        [name] = self.listed(nic)["interfaces"]
        return name

    def reserve_hugepages(self, count):
        """On each NUMA node."""
        self.sh("for node in /sys/devices/system/node/node[0-9]; do "
                f"echo {count} >$node/hugepages/hugepages-2048kB/nr_hugepages; done")

    def set_link(self, nic, up):
        self._tell_qemu("set_link", name=nic.name, up=up)

    def frames_by_queue(self, nic):
        """As the virtio device has counted them: received and sent by its first pair, then by the next."""
        path = f"/machine/peripheral/{nic.name}/virtio-backend"
        return [self._tell_qemu("x-query-virtio-queue-status", path=path, queue=queue)["used-idx"]
                for queue in range(2 * nic.queues)]

    def _tell_qemu(self, command, **arguments):
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments}).encode())
        self._monitor.flush()
        while "event" in (answer := json.loads(self._monitor.readline())):
            pass
        assert "return" in answer, answer
        return answer["return"]

    def _listen(self, name):
        listener = self.lab.router.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        listener.bind(str(self.lab.folder / name))
        listener.listen()
        return listener

    @staticmethod
    def _accept(listener):
        with listener.accept()[0] as connection:
            connection.settimeout(SLOWEST_COMMAND)
            return connection.makefile("rwb")


def port_on(nic, **settings):
    return {"device": nic.address, "address": f"{HUB}/24", "gateway": GATEWAY, **settings}


class GuestHub(Node):
    """Takes from Node what it builds on the CLI."""

    def __init__(self, guest, *ports, spokes=(2, 3), cores=(0, 1), **settings):
        self.host, keys = guest, guest.lab.keys
        peers = [{"id": n, "allowed_src": f"{overlay(n)}/32", "psk": keys[n].hex()} for n in spokes]
        config = {"role": "hub", "local_id": 1, "peers": peers, **settings,
                  "dataplane": {"engine": "dpdk", "ports": ports, "cores": cores}}
        guest.sh("rm -rf /var/lib/axle /run/axle")
        guest.sh(f"umask 077; echo {shlex.quote(json.dumps(config))} >/run/config.json")

    @property
    def log(self):
        return self.host.sh("cat /run/hub.log")

    def start(self):
        self.host.sh("""
            rm -f /run/hub.exit; : >/run/hub.log
            (set +e; axled --config /run/config.json & echo $! >/run/hub.pid; wait $!; echo $? >/run/hub.exit
            ) >/run/hub.log 2>&1 &
            until grep -qF '[ready]' /run/hub.log || [ -e /run/hub.exit ]; do sleep 0.2; done""")
        assert "[ready]" in self.log
        self.await_links("up")
        self.host.lab.router.sh("ip neigh flush all")
        return self

    def refusal(self):
        return self.host.refusal("timeout 60 axled --config /run/config.json")

    def try_cli(self, command, stdin=""):
        return self.host.run(f"axle {command}")

    def await_peers(self, *peer_ids):
        """With one command for all, since each is slow here."""
        wait_for(lambda: {peer["id"] for peer in self.status()["peers"] if peer["online"]} >= set(peer_ids),
                 f"peers {peer_ids} to call in")

    def ports(self):
        return self.status()["engine"]["ports"]

    def await_links(self, state):
        wait_for(lambda: all(port["link"] == state for port in self.ports()), f"the links to be {state}")
