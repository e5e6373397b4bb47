"""The files of a release: each build under its emulator against native nodes, and the image in a container runtime.

Collected only with --release FOLDER, which scripts/test-cross gives.
"""

import json
import shlex
import subprocess

import pytest
from lab.internet import NameServer
from lab.network import GATEWAY, HUB, PORT, overlay
from lab.traffic import assert_connected
from lab.waiting import PATIENCE, wait_for

NATIVE = "amd64"
IMAGE_PLATFORMS = {"amd64": ("amd64", None), "arm64": ("arm64", None), "armv7": ("arm", "v7"), "armv5": ("arm", "v5")}


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def emulators_of(config):
    return dict(option.split("=", 1) for option in config.getoption("emulator"))


def pytest_generate_tests(metafunc):
    for name, choices in (("arch", emulators_of(metafunc.config)), ("image_arch", IMAGE_PLATFORMS)):
        if name in metafunc.fixturenames:
            metafunc.parametrize(name, [arch for arch in emulators_of(metafunc.config) if arch in choices])


@pytest.fixture
def release(request):
    return request.config.getoption("release").resolve()


@pytest.fixture
def unpacked(release, arch, tmp_path):
    (tarball,) = release.glob(f"axle-*-linux-{arch}.tar.gz")
    output_of("tar", "-xf", tarball, "-C", tmp_path)
    return tmp_path / tarball.name.removesuffix(".tar.gz")


@pytest.fixture
def emulated(request, arch, unpacked, tmp_path):
    """An axled, with an axle beside it, that runs the build under its emulator."""
    for name in ("axled", "axle"):
        script, program = tmp_path / name, shlex.quote(str(unpacked / name))
        script.write_text(f'#!/bin/sh\nexec {emulators_of(request.config)[arch]} {program} "$@"\n')
        script.chmod(0o755)
    return tmp_path / "axled"


def test_the_program_is_static_stripped_and_hardened(arch, unpacked):
    elf = output_of("readelf", "--wide", "--file-header", "--segments", "--sections", "--dynamic", unpacked / "axled")
    lines = {line.split()[0]: line for line in elf.splitlines() if line.split()}
    assert "INTERP" not in lines and "(NEEDED)" not in elf and ".symtab" not in elf
    assert "GNU_RELRO" in lines and " RW " in lines["GNU_STACK"]
    assert ("DYN" in lines["Type:"]) == arch.endswith("64")
    assert b"stack smashing detected" in (unpacked / "axled").read_bytes()
    titles = " ".join(line for line in (unpacked / "NOTICES").read_text().splitlines() if line.startswith("======== "))
    assert [name for name in ("libsodium", "simdjson", "fmtlib", "cli11", "glibc", "gcc-12", "LGPL-2.1")
            if name not in titles] == []


def test_a_spoke_talks_to_native_nodes(lab, arch, emulated, either_masking):
    hub = lab.hub("socket").start()
    # The emulator does not turn the byte order of virtio headers and of UDP's segment sizes.
    spoke = lab.spoke(2, behind_nat=True, daemon=emulated, dataplane={"offloads": arch != "mips"})
    a, b = lab.join(hub, spoke, lab.spoke(3))
    assert_connected(a, overlay(2), b, overlay(3))
    assert spoke.peer(1)["endpoint"] == f"{HUB}:{PORT}"
    assert [node.counter("drop_udp_auth_or_invalid") for node in (hub, spoke)] == [0, 0]
    spoke.stop()


def test_a_hub_relays_and_keeps_its_state(lab, emulated):
    hub = lab.hub("socket", spokes=(2, 3, 4), daemon=emulated).start()
    a, b, c = lab.peers(hub, 2, 3, 4)
    hub.cli("policy add --src 0.0.0.0/0 --dst 192.168.7.0/24 --action forward --target 4")
    hub.cli("save")
    spent = a.seal(a.packet(b.address))
    a.udp.sendto(spent, a.hub)
    b.receive()

    hub.restart()
    a.udp.sendto(spent, a.hub)
    hub.await_counter("udp_rejected_replay", 1)
    for size in (20, 21, 83, 1436):
        a.assert_reaches(b, sizes=(size,))
    a.assert_reaches(c, destination="192.168.7.9")
    hub.stop()


def test_names_resolve_whatever_the_host_has_in_nsswitch(lab, emulated):
    hub = lab.hub("socket").start()
    by_file, by_dns = (lab.spoke(n, endpoint=f"hub.test:{PORT}", daemon=emulated) for n in (2, 3))
    for spoke in (by_file, by_dns):
        spoke.host.sh(f"""
            echo 'hosts: mdns4_minimal [UNAVAIL=return] files dns' >/etc/nsswitch.conf
            echo 'nameserver {GATEWAY}' >/run/resolv.conf
            mount --bind /run/resolv.conf /etc/resolv.conf""")
    by_file.host.sh(f"echo '{HUB} hub.test' >>/etc/hosts")
    NameServer(lab.router, GATEWAY).names["hub.test"] = [HUB]
    by_file.start()
    hub.await_peers(2)

    by_dns.start()
    hub.await_peers(3)


def test_the_install_script_takes_the_release(release, tmp_path):
    output_of("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=release)
    output_of("busybox", "sh", release / "install.sh", "--prefix", tmp_path, release)
    assert "Controls a running Axle node" in output_of(tmp_path / "bin/axle", "--help")
    assert "Runs one node" in output_of(tmp_path / "bin/axled", "--help")


def unpack_image(release, arch, folder):
    """Returns a runtime's bundle, and the image's config. The tools check each digest."""
    (image,) = release.glob(f"axle-*-image-{arch}.tar")
    source = f"docker-archive:{image}:localhost/axle:latest"
    output_of("skopeo", "--insecure-policy", "copy", source, f"oci:{folder}/oci:axle")
    output_of("umoci", "unpack", "--image", f"{folder}/oci:axle", folder / "bundle")
    return folder / "bundle", json.loads(output_of("skopeo", "inspect", "--config", "--raw", source))


def test_an_image_holds_programs_for_its_platform(request, release, image_arch, tmp_path):
    bundle, image = unpack_image(release, image_arch, tmp_path)
    assert (image["architecture"], image.get("variant")) == IMAGE_PLATFORMS[image_arch]
    emulator = emulators_of(request.config)[image_arch].split()
    assert output_of(*emulator, bundle / "rootfs/usr/bin/axle", "--version").startswith("axle v")
    assert output_of(*emulator, bundle / "rootfs/bin/sh", "-c", "echo $((6 * 7))") == "42\n"


def test_the_image_runs_a_spoke_as_confined_as_compose_has_it(lab, release, tmp_path):
    bundle, image = unpack_image(release, NATIVE, tmp_path)
    hub = lab.hub("socket").start()
    (other,) = lab.join(hub, lab.spoke(3))
    spoke = lab.spoke(2)
    spoke.host.sh(f"mkdir /run/etc; mv {spoke.config_file} /run/etc")

    spec = json.loads((bundle / "config.json").read_text())
    powers = ["CAP_NET_ADMIN", "CAP_NET_RAW"]
    spec["process"] |= {"terminal": False, "noNewPrivileges": True,
                        "capabilities": {kind: powers for kind in ("bounding", "effective", "permitted")}}
    spec["process"]["env"].append(f"AXLE_HEALTH_PING={overlay(3)}")
    spec["root"]["readonly"] = True
    spec["mounts"] = [mount for mount in spec["mounts"] if mount["type"] != "cgroup"] + [
        {"destination": "/run", "type": "tmpfs", "source": "tmpfs"},
        {"destination": "/etc/axle", "type": "bind", "source": "/run/etc", "options": ["bind", "ro"]},
        {"destination": "/var/lib/axle", "type": "bind", "source": spoke.state, "options": ["bind"]}]
    spec["linux"] = {"namespaces": [{"type": kind} for kind in ("pid", "mount", "ipc", "uts")],
                     "devices": [{"path": "/dev/net/tun", "type": "c", "major": 10, "minor": 200, "fileMode": 0o666}]}
    (bundle / "config.json").write_text(json.dumps(spec))

    spoke.host.sh("mount -t tmpfs none /sys/fs/cgroup")  # crun looks at it even when it makes no group
    crun = ["crun", "--cgroup-manager=disabled"]
    container = spoke.host.spawn(*crun, "run", "--bundle", bundle, "axle", log=lab.folder / "container.log")
    health_check = [*crun, "exec", "axle", *image["config"]["Healthcheck"]["Test"][1:]]
    wait_for(lambda: spoke.host.run(*health_check).returncode == 0, "the container to be healthy")
    assert_connected(spoke.host, overlay(2), other, overlay(3))
    hub.stop()
    assert "does not answer" in spoke.host.run(*health_check).stderr

    spoke.host.run(*crun, "kill", "axle", "TERM").check_returncode()
    assert container.wait(PATIENCE) == 0
    assert "axle0" not in spoke.host.links()
    assert f"{spoke.state}/marks" in spoke.host.files(spoke.state)
