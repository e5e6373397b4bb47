"""A daemon on a host, handled as its operator would."""

import contextlib
import json
import signal
import socket

from .host import PROGRAMS
from .waiting import PATIENCE, wait_for


class Node:
    """`daemon` is axled, or a subnetrad: Axle's link or the real one. Sockets and devices keep their default names."""

    def __init__(self, host, daemon, config):
        self.host, self.config, self.origin = host, config, daemon.parent
        self.name = daemon.name.removesuffix("d")
        self.daemon = f"{PROGRAMS}/{daemon.name}"
        self.control = f"/run/{self.name}/{self.name}.sock"
        self.config_file, self.state = "/run/config.json", "/run/state"
        self.env = {"AXLE_STATE_DIR": self.state}
        self.wrapper = []
        self.process = None
        self._log = host.folder / f"{host.name}.log"
        self._log.touch()
        self._log_start = 0
        # A daemon without root's powers may not be able to reach the build folder where it lies.
        host.sh(f"mkdir -p {PROGRAMS} {self.state} /run/{self.name}")
        host.run("mount", "--bind", self.origin, PROGRAMS).check_returncode()
        self.write_config()

    def write_config(self):
        path = self.host.path(self.config_file)
        path.write_text(json.dumps(self.config))
        path.chmod(0o600)

    @property
    def log(self):
        """What the daemon has printed since its last start."""
        return self._log.read_bytes()[self._log_start:].decode()

    @property
    def log_without_arrivals(self):
        """Those lines come a while after the peers do."""
        return "".join(line for line in self.log.splitlines(keepends=True) if " is online at " not in line)

    def spawn(self):
        self.write_config()
        self._log_start = self._log.stat().st_size
        self.process = self.host.spawn(*self._command(), env=self.env, log=self._log)

    def start(self):
        self.spawn()
        wait_for(lambda: "[ready]" in self.log or self.process.poll() is not None, f"{self.host.name} to start")
        if self.process.poll() is not None:
            self.process = None
            raise AssertionError(self.log)
        return self

    def stop(self, how=signal.SIGTERM):
        process, self.process = self.process, None
        process.send_signal(how)
        assert process.wait(PATIENCE) == 0, self.log

    def kill(self):
        process, self.process = self.process, None
        process.kill()
        process.wait(PATIENCE)

    @contextlib.contextmanager
    def asleep(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def restart(self):
        self.stop()
        self.start()

    def reload(self, options=""):
        self.write_config()
        return self.cli(f"reload {options}")

    def run_daemon(self, *arguments):
        return self.host.run(*self._command(), *arguments, env=self.env)

    def refusal(self):
        """The message of a start that has to fail and leave the host as it was."""
        before = self.host.snapshot()
        result = self.run_daemon()
        assert result.returncode == 1, result
        assert self.host.snapshot() == before, result.stderr
        return result.stderr

    def apply_plan(self):
        self.host.sh(f"{self.daemon} --config {self.config_file} --print-network-plan | sh -e")

    def try_cli(self, command, stdin=""):
        return self.host.run(f"{PROGRAMS}/{self.name}", *command.split(), env=self.env, stdin=stdin)

    def cli(self, command, stdin=""):
        result = self.try_cli(command, stdin)
        assert result.returncode == 0, result
        return result.stdout

    def datagram_client(self):
        """A connection to the control socket that Subnetra's tools use."""
        client = self.host.socket(socket.AF_UNIX)
        client.bind("")
        client.connect(str(self.host.path(self.control)))
        return client

    def status(self):
        return json.loads(self.cli("status --json"))

    def peer(self, peer_id):
        return next(peer for peer in self.status()["peers"] if peer["id"] == peer_id)

    def counter(self, name):
        return self.status()["counters"][name]

    def await_counter(self, name, value):
        wait_for(lambda: self.counter(name) >= value, f"{name} to reach {value}")
        assert self.counter(name) == value, name

    def await_peers(self, *peer_ids):
        wait_for(lambda: all(self.peer(peer_id)["online"] for peer_id in peer_ids), f"peers {peer_ids} to call in")

    def drops(self):
        return {name: count for name, count in self.status()["counters"].items() if name.startswith("drop_") and count}

    def _command(self):
        return [*self.wrapper, self.daemon, "--config", self.config_file]
