"""Numbered datagrams between real hosts, to tell what an event costs them."""

import select
import socket
import threading
import time

from .waiting import wait_for


class Flows:
    """For each (source, destination, address), `rate` datagrams a second one way, for at most ten minutes."""

    def __init__(self, ways, rate=100):
        self._rate, self._senders, self._receivers = rate, [], []
        for source, destination, address in ways:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            receiver = destination.socket(family)
            receiver.bind((address, 0))
            self._receivers.append(receiver)
            self._senders.append((source.socket(family), receiver.getsockname()))
        self._arrivals = [[] for _ in ways]
        self._sent = self._counted = 0
        self._running = True
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        self.losses()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()

    def losses(self, steady_for=0.5):
        """Waits until all have flowed for that long. Returns what was lost since the last call: the number of
        datagrams, and the seconds from the first of them to the last."""
        start, span = self._sent, round(steady_for * self._rate)

        def steady_end():
            end = self._sent - self._rate // 4  # the latest are on their way
            wanted = set(range(end - span, end))
            is_whole = all(wanted <= set(got[-4 * span - self._rate:]) for got in self._arrivals)
            return end - span >= start and is_whole and end

        end = wait_for(steady_end, "every flow to be steady")
        first, self._counted = self._counted, end
        lost = [number for got in self._arrivals for number in set(range(first, end)) - set(got)]
        assert all(len(set(got)) == len(got) for got in map(list, self._arrivals)), "a datagram came twice"
        return len(lost), (max(lost) + 1 - min(lost)) / self._rate if lost else 0

    def _run(self):
        began = time.monotonic()
        places = {receiver: got for receiver, got in zip(self._receivers, self._arrivals)}
        while self._running and (now := time.monotonic() - began) < 600:
            if now * self._rate >= self._sent:
                for sender, to in self._senders:
                    sender.sendto(self._sent.to_bytes(4, "big"), to)
                self._sent += 1
            for receiver in select.select(self._receivers, [], [], max(0, self._sent / self._rate - now))[0]:
                places[receiver].append(int.from_bytes(receiver.recv(4), "big"))
