"""The install script under BusyBox and dash, with releases whose programs are scripts that name themselves."""

import hashlib
import io
import os
import tarfile
from pathlib import Path

import pytest
from lab.busybox import BUSYBOX, make_like_a_router
from lab.waiting import wait_for

TOP = Path(__file__).resolve().parents[2]
ARCHITECTURES = ("amd64", "arm64", "armv7", "armv5", "mips", "mipsel")


def make_release(folder, version="1.0", program='echo "axle v{version} ({arch})"'):
    folder.mkdir()
    sums = ""
    for arch in ARCHITECTURES:
        name = f"axle-{version}-linux-{arch}"
        files = {"axled": f"#!/bin/sh\n{program.format(version=version, arch=arch)}\n".encode(), "NOTICES": b"notices",
                 "LICENSE": (TOP / "LICENSE").read_bytes()}
        files |= {file: (TOP / "config" / file).read_bytes()
                  for file in ("axle-service", "openwrt/axle.init", "openwrt/axle.keep")}
        path = folder / f"{name}.tar.gz"
        with tarfile.open(path, "w:gz") as tarball:
            for file, content in files.items():
                member = tarfile.TarInfo(f"{name}/{file}")
                member.size = len(content)
                tarball.addfile(member, io.BytesIO(content))
        sums += f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n"
    (folder / "SHA256SUMS").write_text(sums)
    return folder


class Machine:
    def __init__(self, lab):
        self.host = lab.host("machine")
        self.shell, self.path = f"{BUSYBOX}/sh", f"/run/fakes:{BUSYBOX}"
        make_like_a_router(self.host)
        self.host.sh("mkdir /run/fakes /run/tmp; mount -t tmpfs local /usr/local")

    def pretend(self, machine, cpu_features="", byte_order=1):
        self.host.sh(f"""
            printf '#!/bin/sh\\n[ $1 = -m ] && echo {machine} || echo Linux\\n' >/run/fakes/uname
            printf '#!/bin/sh\\nprintf "\\\\{byte_order}"\\n' >/run/fakes/dd
            chmod +x /run/fakes/*
            echo 'Features : {cpu_features}' >/run/cpuinfo
            mount --bind /run/cpuinfo /proc/cpuinfo""")
        self.shell = "/bin/dash"  # BusyBox's prefers its own uname

    def install(self, *arguments):
        result = self.host.run("env", f"PATH={self.path}", "TMPDIR=/run/tmp", self.shell, TOP / "scripts/install.sh",
                               *arguments)
        assert self.host.files("/run/tmp") == set()
        return result

    def version(self, prefix="/usr/local"):
        return self.host.run(f"{prefix}/bin/axle").stdout.strip()

    def written(self):
        return self.host.sh("find /usr/local /run/written -type f -exec sha256sum {} + | sort")


@pytest.fixture
def machine(lab):
    return Machine(lab)


def test_an_upgrade_replaces_the_programs_and_nothing_else(machine, tmp_path):
    machine.host.sh("mkdir /etc/axle; echo mine >/etc/axle/config.json")
    first = machine.install(make_release(tmp_path / "it's $(the) first"))
    assert (first.returncode, first.stdout) == (0, "Installed axle v1.0 (amd64) for amd64 in /usr/local/bin.\n"), first

    with machine.host.path("/usr/local/bin/axled").open() as running:
        second = machine.install(f"{make_release(tmp_path / 'second', '1.1-rc1')}/")
        assert "v1.0" in running.read()
    assert "until it is restarted" in second.stdout
    assert machine.version() == "axle v1.1-rc1 (amd64)"
    assert machine.host.path("/etc/axle/config.json").read_text() == "mine\n"
    assert [line.split()[1] for line in sorted(machine.written().splitlines(), key=lambda line: line[64:])] == [
        "/run/written/etc/axle/config.json", "/usr/local/bin/axled", "/usr/local/share/doc/axle/LICENSE",
        "/usr/local/share/doc/axle/NOTICES"]


@pytest.mark.parametrize("client", ["wget", "curl"])
def test_a_release_can_be_a_url(machine, tmp_path, client):
    make_release(tmp_path / "v1")
    machine.host.spawn("busybox", "httpd", "-f", "-p", "127.0.0.1:8000", "-h", tmp_path, log=tmp_path / "httpd.log")
    wait_for(lambda: ":8000" in machine.host.sh("ss -ltn"), "the web server")
    if client == "curl":
        machine.host.sh("ln -s /usr/bin/curl /run/fakes")
    assert "cannot get http://127.0.0.1:8000/v2/SHA256SUMS" in machine.install("http://127.0.0.1:8000/v2").stderr
    assert machine.install("--prefix", "/run/my programs", "http://127.0.0.1:8000/v1").returncode == 0
    assert machine.version("/run/my programs") == "axle v1.0 (amd64)"


def test_each_machine_gets_its_build(machine, tmp_path):
    release = make_release(tmp_path / "release")
    for arch, *description in [("arm64", "aarch64"), ("armv7", "armv7l", "half vfp vfpv3 vfpv3d16"),
                               ("armv5", "armv7l", "half thumb edsp tls"), ("armv5", "armv6l", "vfp"),
                               ("armv5", "armv5tel"), ("mips", "mips", "", 2), ("mipsel", "mips", "", 1)]:
        machine.pretend(*description)
        assert machine.install(release).returncode == 0
        assert machine.version() == f"axle v1.0 ({arch})", description

    machine.host.sh("rm /run/fakes/dd")
    assert "for mipsel" in machine.install(release).stdout  # by this machine's own /bin/sh
    machine.pretend("riscv64")
    assert "no static build for riscv64" in machine.install(release).stderr
    assert "for armv7" in machine.install("--arch=armv7", release).stdout


def test_a_failure_leaves_the_installed_version(machine, tmp_path):
    machine.install(make_release(tmp_path / "good"))
    before = machine.written()

    def assert_refused(words, *arguments):
        result = machine.install(*arguments)
        assert result.returncode == 1 and words in result.stderr, result
        assert machine.written() == before and machine.version() == "axle v1.0 (amd64)"

    release = make_release(tmp_path / "new", "2.0")
    assert_refused("give the folder or URL")
    assert_refused("no option --force", "--force", release)
    assert_refused("no architecture .*", "--arch", ".*", release)
    assert_refused("--prefix needs a value", release, "--prefix")
    assert_refused("cannot get", tmp_path / "absent")
    assert_refused("CONFIG_MIPS_FP_SUPPORT", "--arch=mips", make_release(tmp_path / "foreign", "2.0", "kill -ILL $$"))

    machine.host.sh("mount -o remount,size=16k /usr/local")  # room for one more file
    assert_refused("cannot write", release)
    machine.host.sh("mount -o remount,size=1m /usr/local; mkdir /usr/local/bin/axle-dataplane")
    assert_refused("has the DPDK engine", release)
    machine.host.sh("rmdir /usr/local/bin/axle-dataplane")

    tarball, sums = release / "axle-2.0-linux-amd64.tar.gz", release / "SHA256SUMS"
    os.truncate(tarball, tarball.stat().st_size - 1)
    assert_refused("does not match its checksum", release)
    sums.write_text(sums.read_text() + (tmp_path / "good/SHA256SUMS").read_text())
    assert_refused("lists 2 builds for amd64", release)
    sums.write_text(f"{'0' * 64}  ../axle-2.0-linux-amd64.tar.gz\n")
    assert_refused("lists no build for amd64", release)


def test_openwrt_also_gets_the_service(machine, tmp_path):
    machine.host.sh("touch /etc/openwrt_release")
    result = machine.install(make_release(tmp_path / "release"))
    assert "service axle enable" in result.stdout, result
    assert machine.version("/usr") == "axle v1.0 (amd64)"
    machine.host.sh("test -x /etc/init.d/axle -a -x /usr/bin/axle-service; grep -x /etc/axle/ /lib/upgrade/keep.d/axle")
