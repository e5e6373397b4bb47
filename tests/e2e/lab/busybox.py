"""Hosts for the scripts that run on routers."""

BUSYBOX = "/run/busybox"


def make_like_a_router(host):
    """Puts BusyBox's commands in BUSYBOX, and diverts what is written to /etc and /usr to /run/written."""
    host.sh(f"mkdir {BUSYBOX}; busybox --install -s {BUSYBOX}; test /lib -ef /usr/lib")
    for folder in ("/etc", "/usr"):
        host.sh(f"""
            mkdir -p /run/written{folder} /run/work{folder}
            mount -t overlay -o lowerdir={folder},upperdir=/run/written{folder},workdir=/run/work{folder} x {folder}""")
