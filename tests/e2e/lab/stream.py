"""Steady traffic between two scripted peers, while a test does something else."""

import threading
import time

from .waiting import wait_for


class Stream:
    """About 1,000 packets a second from `a` to `b`, for as long as the `with` block lasts but at most two minutes.

    Peer.open() checks each datagram, so a nonce that came twice fails the test.
    """

    def __init__(self, a, b):
        self.sent, self.arrivals, self._failures = 0, [], []
        self._a, self._b, self._deadline = a, b, time.monotonic() + 120
        self._sending = self._receiving = True
        self._sender, self._receiver = (threading.Thread(target=self._run, args=[step])
                                        for step in (self._send, self._receive))

    def __enter__(self):
        self._patience = self._b.udp.gettimeout()
        self._b.udp.settimeout(0.05)
        self._receiver.start()
        self._sender.start()
        return self

    def __exit__(self, *_):
        self._sending = self._receiving = False
        self._sender.join()
        self._receiver.join()
        self._b.udp.settimeout(self._patience)
        assert not self._failures

    def await_more(self):
        """Returns once a packet that was sent after this call has arrived."""
        number = self.sent
        wait_for(lambda: self.arrivals and self.arrivals[-1] > number, "the stream to flow")

    def assert_whole(self):
        self._sending = False
        self._sender.join()
        wait_for(lambda: self.arrivals[-1:] == [self.sent - 1], "the stream's last packet")
        assert self.arrivals == list(range(self.sent))

    def _run(self, step):
        try:
            while time.monotonic() < self._deadline and step():
                pass
        except Exception as failure:
            self._failures.append(failure)

    def _send(self):
        self._a.send(self._a.packet(self._b.address, 100)[:-4] + self.sent.to_bytes(4, "big"))
        self.sent += 1
        time.sleep(0.001)
        return self._sending

    def _receive(self):
        try:
            self.arrivals.append(int.from_bytes(self._b.receive()[-4:], "big"))
        except TimeoutError:
            pass
        return self._receiving
