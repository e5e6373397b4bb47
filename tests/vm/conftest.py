import contextlib
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("guest")

from guest import CLOUD_VIRTIO, INTEL, SERVER, TWO_PORTS, VIRTIO, VMXNET, Guest  # noqa: E402
from lab.network import Lab  # noqa: E402

BUILD = Path(__file__).resolve().parents[2] / "build"
STOP_HUB = """
[ -e /run/hub.pid ] || exit 0
axle status || true
kill $(cat /run/hub.pid) || true
until [ -s /run/hub.exit ]; do sleep 0.2; done
cat /run/hub.log
rm /run/hub.pid
exit $(cat /run/hub.exit)
"""


@contextlib.contextmanager
def booted(machine, nics):
    with tempfile.TemporaryDirectory(prefix="axle-") as folder, contextlib.closing(Lab(BUILD, Path(folder))) as lab:
        with contextlib.closing(Guest(lab, machine, nics)) as guest:
            yield guest


def as_new(guest):
    """Each test also shows that its hub stops cleanly, and that the kernel gets every NIC back."""
    guest.sh("modprobe -a vfio-pci vfio_iommu_type1")
    guest.reserve_hugepages(512)
    yield guest
    stop = guest.run(STOP_HUB)
    print(stop.stdout, guest.lab.describe())
    answer = guest.sh("axle nic unbind " + " ".join(nic.address for nic in guest.nics))
    assert stop.returncode == 0
    for nic in guest.nics:
        assert f"{nic.address} is bound to {nic.kernel_driver} as " in answer


@pytest.fixture(scope="session")
def server():
    with booted(SERVER, (VIRTIO, INTEL, *TWO_PORTS, VMXNET)) as guest:
        yield guest


@pytest.fixture
def guest(server):
    yield from as_new(server)


@pytest.fixture
def cloud_guest():
    with booted("", (CLOUD_VIRTIO,)) as guest:
        yield from as_new(guest)
