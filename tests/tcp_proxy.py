"""A relay on 127.0.0.1 between a client and a test's server, which plays a faulty network."""

import contextlib
import socket
import threading


class _Line:
    """One connection. Once `held` is a list, what the client sends goes there."""

    def __init__(self, client, server):
        self.client, self.server, self.held = client, server, None
        self.is_cut = self.was_reset = False
        self.has_ended = threading.Event()

    def deliver(self):
        """What was held arrives after all. It returns once the server has dealt with it."""
        self.answered = threading.Event()
        with contextlib.suppress(OSError):
            self.server.sendall(b"".join(self.held))
            assert self.answered.wait(60)


class Proxy:
    """`before_reply` is called before each answer is passed on."""

    def __init__(self, port):
        self._port, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._lines, self._marker, self.stalled = [], None, None
        self.is_open, self.before_reply = True, lambda: None
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for each in [self._listener, *(s for x in self._lines for s in (x.client, x.server))]:
            _close(each)

    def stall_at(self, marker):
        """The next request with these bytes is held, with all that follow it on its line."""
        self._marker = marker

    def cut(self):
        """The client finds out at once, and the server never does."""
        for line in self._lines:
            line.is_cut = True
            _close(line.client)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if not self.is_open:
                    client.recv(65536)  # or asyncua would wait out its time-out for an answer
                    _close(client)
                    continue
                line = _Line(client, socket.create_connection(("127.0.0.1", self._port)))
                for end in (line.client, line.server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                self._lines.append(line)
                for relay in (self._requests, self._replies):
                    threading.Thread(target=relay, args=[line], daemon=True).start()

    def _requests(self, line):
        try:
            while data := line.client.recv(65536):
                if self._marker is not None and self._marker in data:
                    line.held, self._marker, self.stalled = [], None, line
                if line.held is None:
                    line.server.sendall(data)
                else:
                    line.held.append(data)
        except OSError as error:
            line.was_reset = isinstance(error, ConnectionResetError)
        line.has_ended.set()
        if line.held is None and not line.is_cut:
            _close(line.server)

    def _replies(self, line):
        with contextlib.suppress(OSError):
            while (data := line.server.recv(65536)) and line.held is None:
                self.before_reply()
                line.client.sendall(data)
        if hasattr(line, "answered"):
            line.answered.set()
        _close(line.client)


def _close(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()
