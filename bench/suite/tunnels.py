"""Each sets one kind of tunnel up on a star, with its defaults unless it has a faster setting that is as safe."""

import json
import re
import secrets
from pathlib import Path
from typing import Any

from .lab import run
from .star import HUB, NODES, SPOKES, Star, hub_address


def bare_veth(star: Star) -> None:
    star.sh(HUB, "echo 1 >/proc/sys/net/ipv4/ip_forward")
    for spoke in SPOKES:
        star.sh(spoke, f"""ip address add 10.0.0.{spoke}/32 dev lo
                           ip route add default via {hub_address(spoke)} src 10.0.0.{spoke}""")
        star.sh(HUB, f"ip route add 10.0.0.{spoke} via 198.18.{spoke}.{spoke}")


def v1_environment(star: Star, node: int) -> dict[str, str]:
    return {"SUBNETRA_SOCK": str(star.folder / f"control{node}"), "SUBNETRA_TUN": "tunnel",
            "AXLE_STATE_DIR": str(star.folder)}


def v1(star: Star, hub_daemon: Path, spoke_daemon: Path, **spoke_settings: Any) -> dict[int, int]:
    """Axle, Subnetra or a mixture. Returns each node's process id."""
    keys = {spoke: secrets.token_hex(32) for spoke in SPOKES}
    configs: dict[int, dict[str, Any]] = {HUB: {"role": "hub", "peers": [
        {"id": n, "endpoint": f"198.18.{n}.{n}:18020", "allowed_src": f"10.0.0.{n}/32", "psk": keys[n]}
        for n in SPOKES]}}
    for n in SPOKES:
        hub = {"id": HUB, "endpoint": f"{hub_address(n)}:18020", "allowed_src": "10.0.0.0/24", "psk": keys[n]}
        configs[n] = {"role": "spoke", "local_tun_ip": f"10.0.0.{n}/24", "peers": [hub], **spoke_settings}

    pids = {}
    for node, config in configs.items():
        path = star.write(f"{node}.json", json.dumps({"local_id": node, **config}))
        daemon = hub_daemon if node == HUB else spoke_daemon
        pids[node] = star.start(node, daemon, "--config", path, env=v1_environment(star, node)).pid
    for spoke in SPOKES:
        star.until_it_works(spoke, "ip link set tunnel mtu 1436")
        star.address_device(spoke, "tunnel")
    return pids


def wireguard_go(star: Star) -> None:
    keys = {node: star.write(f"{node}.key", run("wg", "genkey")) for node in NODES}
    public = {node: run("sh", "-c", 'wg pubkey <"$0"', path).strip() for node, path in keys.items()}
    for node in NODES:
        device = f"axlebench{node}"  # its control sockets share one folder
        star.start(node, "wireguard-go", "--foreground", device,
                   env={"WG_PROCESS_FOREGROUND": "1", "WG_I_PREFER_BUGGY_USERSPACE_TO_POLISHED_KMOD": "1"})
        peers = (" ".join(f"peer {public[n]} allowed-ips 10.0.0.{n}/32 endpoint 198.18.{n}.{n}:51820" for n in SPOKES)
                 if node == HUB else f"peer {public[HUB]} allowed-ips 10.0.0.0/24 endpoint {hub_address(node)}:51820")
        star.until_it_works(node, f"wg set {device} listen-port 51820 private-key {keys[node]} {peers}")
        star.address_device(node, device)
    star.sh(HUB, """cd /proc/sys/net/ipv4/conf; echo 1 >axlebench1/forwarding
                    echo 0 | tee all/send_redirects axlebench1/send_redirects""")


def nebula(star: Star) -> None:
    """Through the hub as a relay."""
    ca = ["-ca-crt", star.folder / "ca.crt", "-ca-key", star.folder / "ca.key"]
    run("nebula-cert", "ca", "-name", "bench", "-out-crt", star.folder / "ca.crt", "-out-key", star.folder / "ca.key")
    for node in NODES:
        pki = {"ca": str(star.folder / "ca.crt"), **{key: f"{star.folder}/{node}.{key}" for key in ("cert", "key")}}
        run("nebula-cert", "sign", *map(str, ca), "-name", node, "-ip", f"10.0.0.{node}/24", "-out-crt", pki["cert"],
            "-out-key", pki["key"])
        everything = [{"port": "any", "proto": "any", "host": "any"}]
        config: dict[str, Any] = {
            "pki": pki, "tun": {"dev": "tunnel", "mtu": 1400},
            "firewall": {"inbound": everything, "outbound": everything},
            "listen": {"host": "0.0.0.0", "port": 4242, "read_buffer": 4 << 20, "write_buffer": 4 << 20}}
        if node == HUB:
            config |= {"lighthouse": {"am_lighthouse": True}, "relay": {"am_relay": True}}
        else:
            config |= {"static_host_map": {"10.0.0.1": [f"{hub_address(node)}:4242"]},
                       "lighthouse": {"hosts": ["10.0.0.1"]}, "relay": {"relays": ["10.0.0.1"]}}
        star.start(node, "nebula", "-config", star.write(f"{node}.yml", json.dumps(config)))
        if node != HUB:
            star.until_it_works(node, "ping -c 1 -W 0.3 10.0.0.1")


def openvpn(star: Star) -> None:
    """With AES-256-GCM, and in user space."""
    key, certificate = star.folder / "key.pem", star.folder / "certificate.pem"
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=bench",
        "-keyout", key, "-out", certificate)
    fingerprint = run("openssl", "x509", "-in", certificate, "-noout", "-fingerprint", "-sha256").split("=")[1].strip()
    common = ["openvpn", "--dev", "tun", "--disable-dco", "--fast-io", "--key", str(key), "--cert", str(certificate),
              "--peer-fingerprint", fingerprint, "--sndbuf", "4194304", "--rcvbuf", "4194304"]
    star.start(HUB, *common, "--server", "10.0.0.0", "255.255.255.0", "--topology", "subnet", "--dh", "none",
               "--client-to-client", "--duplicate-cn", "--multihome")
    star.until_it_works(HUB, "ss -Hunl sport 1194 | grep -q .")
    for spoke in SPOKES:  # the hub deals the addresses out in turn
        star.start(spoke, *common, "--client", "--remote", hub_address(spoke))
        star.until_it_works(spoke, f"ip address | grep -qF 10.0.0.{spoke}/24")


def fastd(star: Star) -> None:
    """Only as a switch does it relay by itself."""
    keys = {node: re.findall(r"[0-9a-f]{64}", run("fastd", "--generate-key")) for node in NODES}
    for node in NODES:
        peers = ("forward yes;" + "".join(f'peer "{n}" {{ key "{keys[n][1]}"; }}' for n in SPOKES) if node == HUB else
                 f'peer "hub" {{ key "{keys[HUB][1]}"; remote {hub_address(node)}:10000; }}')
        config = f"""mode tap; interface "tunnel"; mtu 1426; method "salsa2012+umac"; bind 0.0.0.0:10000;
                     secret "{keys[node][0]}"; {peers}\n"""
        star.start(node, "fastd", "--config", star.write(f"{node}.conf", config))
        star.address_device(node, "tunnel")
