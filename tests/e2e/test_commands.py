"""The command lines of both programs, and what they print."""

import json
import re
import signal

import pytest
from lab.node import PROGRAMS


@pytest.fixture
def hub(lab):
    return lab.hub("socket")


def test_bad_usage_exits_2_even_without_a_daemon(hub):
    for command in ("", "frobnicate", "status --yaml", "policy", "policy add", "policy load", "keygen --count many",
                    "policy add --src 0.0.0.0/0 --dst 10.0.0.0/33", "policy del --src 0.0.0.0/0",
                    "policy add --src 0.0.0.0/0 --dst 10.0.0.0/8 --action bounce"):
        result = hub.try_cli(command)
        assert (result.returncode, result.stdout) == (2, ""), result
        assert result.stderr, command


def test_a_daemon_that_is_down_exits_1_and_names_the_socket(hub):
    for command in ("status", "status --json", "policy show", "save", "policy add --src 0.0.0.0/0 --dst 10.0.0.0/8"):
        result = hub.try_cli(command)
        assert (result.returncode, result.stdout) == (1, ""), result
        assert hub.control in result.stderr


def test_a_silent_daemon_exits_1(hub):
    hub.start().process.send_signal(signal.SIGSTOP)
    result = hub.try_cli("status")
    hub.process.send_signal(signal.SIGCONT)
    assert (result.returncode, result.stdout) == (1, "") and result.stderr
    assert "[running]" in hub.cli("status")


def test_a_refused_command_exits_1_and_changes_nothing(hub):
    before = hub.start().cli("policy show")
    for command, stdin, named in (("policy del --src 0.0.0.0/0 --dst 10.9.0.0/16", "", "10.9.0.0/16"),
                                  ("policy load /run/missing", "", "/run/missing"),
                                  ("policy load -", "policy add --src 0.0.0.0/0 --dst nowhere\n", "nowhere")):
        result = hub.try_cli(command, stdin)
        assert result.returncode == 1 and named in result.stderr, result
    assert hub.cli("policy show") == before


def test_garbage_on_the_datagram_socket_changes_nothing(hub):
    before = hub.start().cli("policy show")
    control = hub.datagram_client()
    for request in (b"", b"\xff\0\x1b[2J", b"policy add --dst", b"x" * 5000, b"policy show"):
        control.send(request)
    assert control.recv(4096).decode() == before


def test_keygen_prints_fresh_keys_that_a_config_accepts(hub):
    keys = hub.cli("keygen").splitlines() + hub.cli("keygen --count 3").splitlines()
    assert len(set(keys)) == 4 and all(re.fullmatch("[0-9a-f]{64}", key) for key in keys)
    for peer, key in zip(hub.config["peers"], keys):
        peer["psk"] = key
    hub.write_config()
    assert hub.run_daemon("--check").returncode == 0


def test_check_plan_version_and_help_touch_nothing(lab, engine):
    hub = lab.hub(engine)
    before = hub.host.snapshot()
    for option, expected in (("--check", r"axle v\S+ \(.*peers=2\) \[config ok\]"), ("-V", r"axled? v\d"),
                             ("--print-network-plan", "ip link set .*axle0"), ("-h", "--config")):
        result = hub.run_daemon(option)
        assert result.returncode == 0 and re.search(expected, result.stdout + result.stderr), result
    assert hub.run_daemon("--frobnicate").returncode == 1
    assert hub.host.snapshot() == before


@pytest.mark.parametrize("prefix", ["AXLE", "SUBNETRA"])
def test_the_environment_names_the_config_the_socket_and_the_device(hub, prefix):
    hub.env |= {"SUBNETRA_CONFIG": "/run/no.json", "SUBNETRA_SOCK": "/run/no.sock", "SUBNETRA_TUN": "no0"}
    hub.env |= {f"{prefix}_CONFIG": hub.config_file, f"{prefix}_SOCK": "/run/yes.sock", f"{prefix}_TUN": "yes0"}
    hub.host.run(hub.daemon, "--check", env=hub.env).check_returncode()
    assert "tun=yes0 sock=/run/yes.sock [ready]" in hub.start().log
    assert hub.status()["tun"] == "yes0" and "yes0" in hub.host.links()


def test_the_links_take_subnetras_names(lab, engine):
    hub = lab.hub(engine, daemon=lab.build / "subnetrad").start()
    assert re.search(r"^subnetra v.* tun=snr0 sock=/run/subnetra/subnetra.sock \[ready\]$", hub.log, re.MULTILINE)
    assert hub.cli("status").startswith("subnetra v")
    hub.cli("policy add --src 0.0.0.0/0 --dst 10.9.0.0/16")
    assert hub.cli("save") == f"saved 3 rule(s) to {hub.control}.policy\n"
    assert hub.host.path(f"{hub.control}.policy").read_text() == hub.cli("policy show")
    assert hub.host.path(f"{hub.state}/policy-1").exists()
    assert hub.host.run(f"{PROGRAMS}/axle", "status").returncode == 1


def test_status_for_thousands_of_peers_outgrows_a_datagram(hub):
    hub.config["peers"] = [{"id": n, "allowed_src": f"10.0.{n >> 8}.{n & 255}/32", "psk": f"{n:064x}"}
                           for n in range(2, 5002)]
    assert [peer["id"] for peer in hub.start().status()["peers"]] == list(range(2, 5002))


def test_hostile_peer_names_stay_text(lab):
    names = ['","id":9,"x":"\\', "$(>/run/a)`>/run/b`';>/run/c", "{} %s%n {0} Zürich 東京"]
    hub = lab.hub("socket", (2, 3, 4))
    for peer, name in zip(hub.config["peers"], names):
        peer["name"] = name
    assert [peer["name"] for peer in hub.start().status()["peers"]] == names
    assert names[2] in hub.cli("status")
    files = hub.host.files()
    hub.apply_plan()
    assert hub.host.files() == files


def test_control_characters_in_a_config_never_reach_the_terminal(hub):
    hub.config["\x1b[2Jkey"] = 1
    hub.config["peers"][0]["name"] = "\x1b]0;title\x07\nid=9"
    hub.write_config()
    message = hub.refusal()
    assert "InvalidPeerName" in message and not re.search("[\x07\x1b]|^id=9", message, re.MULTILINE)


def test_no_key_reaches_status_logs_or_command_lines(lab, engine):
    hub = lab.hub(engine).start()
    a, b = lab.peers(hub, 2, 3)
    a.assert_reaches(b)
    shown = [hub.cli(command) for command in ("status", "status --json", "policy show", "save")]
    shown += [hub.run_daemon(option).stdout for option in ("--check", "--print-network-plan")]
    shown += [hub.host.sh(f"cat /proc/{pid}/cmdline /proc/{pid}/environ") for pid in hub.host.processes()]
    shown += [hub.host.path(path).read_text() for path in hub.host.files(hub.state)]
    hub.stop()
    for slip in ("psk", "endpoint", "allowed_src", "name", "id"):
        config = json.loads(json.dumps(hub.config))
        config["peers"][0][slip] = lab.keys[2].hex() + "0"
        hub.host.path(hub.config_file).write_text(json.dumps(config))
        shown.append(hub.refusal())
    text = "".join(shown + [hub.log]).lower()
    assert not [key for key in lab.keys.values() if key.hex()[:16] in text or key.hex()[-16:] in text]
