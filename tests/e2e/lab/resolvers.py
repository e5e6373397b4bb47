"""Debian's own managers of resolv.conf, each seen by one host of the lab alone. scripts/test unpacks them."""

import shutil
from pathlib import Path

from .waiting import wait_for

UNPACKED = Path(__file__).resolve().parents[3] / "build/unpacked"
MANAGERS = ["resolvconf", "openresolv", "systemd-resolved"]
BUS = """<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen><auth>EXTERNAL</auth>
<policy context="default"><allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy></busconfig>"""


def install_resolver(host, package, server):
    """It is given `server` for eth0, as by DHCP."""
    assert (UNPACKED / package).is_dir(), "run scripts/test, which unpacks it"
    for folder in ("/etc", "/usr"):
        host.sh(f"""
            mkdir -p /run/written{folder} /run/work{folder}
            mount -t overlay -o lowerdir={folder},upperdir=/run/written{folder},workdir=/run/work{folder} x {folder}""")
    for folder, place in {"etc": "/etc", "usr": "/usr", "lib": "/usr/lib", "sbin": "/usr/sbin"}.items():
        if (UNPACKED / package / folder).is_dir():
            shutil.copytree(UNPACKED / package / folder, host.path(place), symlinks=True, dirs_exist_ok=True)
    host.sh("for file in hosts nsswitch.conf; do mount --bind /run/$file /etc/$file; done; rm -f /etc/resolv.conf")

    if package == "systemd-resolved":
        host.sh("""
            systemd-sysusers systemd-resolve.conf; mkdir -p /run/dbus /run/systemd
            printf 'LLMNR=no\\nMulticastDNS=no\\nFallbackDNS=\\nCache=no\\n' >>/etc/systemd/resolved.conf
            ln -s /run/systemd/resolve/stub-resolv.conf /etc/resolv.conf""")
        host.path("/run/bus.conf").write_text(BUS)
        log = host.folder / "resolved.log"
        host.spawn("dbus-daemon", "--nofork", "--config-file=/run/bus.conf", log=log)
        wait_for(host.path("/run/dbus/system_bus_socket").exists, "the bus")
        host.spawn("/lib/systemd/systemd-resolved", log=log)
        wait_for(lambda: host.run("resolvectl", "dns", "eth0", server).returncode == 0, "systemd-resolved")
        return
    if package == "resolvconf":
        host.sh("ln -s ../run/resolvconf/resolv.conf /etc/resolv.conf; resolvconf --enable-updates")
    host.sh(f"echo nameserver {server} | resolvconf -a eth0.dhclient")
