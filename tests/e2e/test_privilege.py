"""What other users of the host, and whoever finds what a node has left, can get."""

import fcntl
import os
import signal
import subprocess

import pytest
from lab.peer import Direction

AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


def test_another_user_gets_neither_commands_nor_files(lab, engine):
    hub = lab.hub(engine)
    hub.host.sh(f"rmdir /run/axle {hub.state}")
    hub.wrapper = ["sh", "-c", 'umask 0; exec "$@"', "sh"]
    lab.peers(hub.start(), 2)
    hub.cli("save")
    assert "run as the daemon's user" in hub.host.run(*AS_NOBODY, "/run/programs/axle", "status").stderr
    assert hub.host.run(*AS_NOBODY, "test", "-r", "/run/axle").returncode == 0
    for path in hub.host.files("/run/axle") | hub.host.files(hub.state) | {hub.state}:
        assert hub.host.run(*AS_NOBODY, "test", "-r", path, "-o", "-w", path).returncode == 1, path
    assert hub.host.run(*AS_NOBODY, "test", "-w", "/run/axle").returncode == 1


def test_files_that_another_user_left_beside_the_socket_are_not_used(lab, engine):
    hub = lab.hub(engine)
    hub.host.sh(f"""
        echo untouched >/run/victim
        ln -s /run/victim {hub.control}.region
        ln -s /run/victim {hub.control}.rules.new
        install -m 600 -o 65534 /dev/null {hub.control}.marks""")
    a, b = lab.peers(hub.start(), 2, 3)
    a.assert_reaches(b)
    assert hub.host.path("/run/victim").read_text() == "untouched\n"
    assert hub.host.path(f"{hub.control}.marks").stat().st_uid == 0


@pytest.mark.parametrize("mode, warns", [(0o600, False), (0o640, False), (0o644, True), (0o602, True)])
def test_a_config_that_is_open_to_everyone_gets_a_warning(lab, mode, warns):
    hub = lab.hub("socket")
    hub.host.path(hub.config_file).chmod(mode)
    checked = hub.run_daemon("--check")
    assert checked.returncode == 0
    assert (f"chmod 600 {hub.config_file}" in checked.stderr) == warns


def test_keys_are_wiped_from_the_region_and_are_in_no_other_file(lab):
    hub = lab.hub("dpdk", spokes=(2, 3, 4)).start()
    lab.peers(hub, 2, 3, 4)
    link_keys = {n: Direction(lab.keys[n], n, 1, True)._key for n in (2, 4)}

    def keys_in(file):
        content = os.pread(file.fileno(), 64 << 20, 0)  # to well past the start of the sessions
        return {n for n, key in link_keys.items() if key in content or key.hex().encode() in content}

    with hub.host.path(f"{hub.control}.region").open("rb") as region:
        assert keys_in(region) == {2, 4}
        hub.stop(signal.SIGUSR2)
        del hub.config["peers"][2]
        hub.start()
        assert keys_in(region) == {2}
        for path in hub.host.files(hub.state) | {f"{hub.control}.marks", f"{hub.control}.rules"}:
            with hub.host.path(path).open("rb") as file:
                assert keys_in(file) == set(), path
        hub.stop()
        assert keys_in(region) == set()


def test_neither_daemon_can_be_dumped(lab):
    """The kernel gives /proc/PID/mem to root exactly while a process of another user may not be dumped."""
    hub = lab.hub("dpdk")
    powers = "+net_admin,+net_raw,+sys_admin,+ipc_lock,+bpf,+dac_override"
    hub.wrapper = [*AS_NOBODY, f"--inh-caps={powers}", f"--ambient-caps={powers}"]
    control = hub.host.spawn(*hub.wrapper, "sleep", 60, log=lab.folder / "sleep.log")
    pids = [hub.start().process.pid, hub.status()["engine"]["pid"], control.pid]
    assert [os.stat(f"/proc/{pid}/mem").st_uid for pid in pids] == [0, 0, 65534]


@pytest.mark.parametrize("program", ["axled", "axle", "axle-dataplane", "axle-bench"])
def test_programs_are_hardened(request, program):
    path = request.config.getoption("build") / program
    elf = subprocess.run(["readelf", "--wide", "--dynamic", "--segments", "--dyn-syms", path],
                         capture_output=True, text=True, check=True).stdout
    lines = {line.split()[0]: line for line in elf.splitlines() if line.split()}
    assert "Flags: NOW PIE" in elf and "GNU_RELRO" in lines and " RW " in lines["GNU_STACK"]
    assert "__stack_chk_fail" in elf
    if program != "axle":  # which makes no call that could be fortified
        assert "_chk@" in elf


def test_another_user_cannot_block_a_start_by_locking_a_folder(lab):
    hub = lab.hub("socket")
    for folder in ("/run/axle", hub.state):
        holder = os.open(hub.host.path(folder), os.O_RDONLY)
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert "warning" not in hub.start().log
        hub.stop()
        os.close(holder)
