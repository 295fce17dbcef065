"""A home link in front of the peers. In each direction, all connections share one queue."""
import socket
import threading
import time
from contextlib import suppress
from typing import Callable

from harness import Peer, Scratch

PACKET = 4096


def in_background(job: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=job, args=arguments, daemon=True).start()


class Direction:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.free_at = 0.0
        self.carried = 0

    def wait_turn(self, size: int, rate: int) -> None:
        with self.lock:
            self.carried += size
            due = self.free_at = max(self.free_at, time.monotonic()) + (size / rate if rate else 0)
        time.sleep(max(0.0, due - time.monotonic()))


class Uplink:
    """Give `route` to Network. `rate` is in bytes a second, or 0 for no limit."""

    def __init__(self, scratch: Scratch) -> None:
        self.scratch, self.rate = scratch, 0
        self.up, self.down = Direction(), Direction()
        self.sockets: list[socket.socket] = []
        self.network, self.online = 0, True

    def route(self, peer: Peer) -> str:
        port = self.scratch.free_port()
        self.sockets.append(socket.create_server(("127.0.0.1", port)))
        in_background(self.accept, self.sockets[-1], peer.port)
        return f"127.0.0.1:{port}"

    def change_network(self) -> None:
        """What is sent on the connections so far is lost, and nothing says so."""
        self.network += 1

    def go_offline(self) -> None:
        self.online = False
        self.change_network()

    def accept(self, listener: socket.socket, port: int) -> None:
        with suppress(OSError):
            while True:
                front, back = listener.accept()[0], socket.socket()
                self.sockets += [front, back]
                if not self.online or back.connect_ex(("127.0.0.1", port)):
                    front.close()
                    back.close()
                    continue
                in_background(self.carry, front, back, self.up, self.network)
                in_background(self.carry, back, front, self.down, self.network)

    def carry(self, source: socket.socket, sink: socket.socket, way: Direction,
              network: int) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(PACKET)) and network == self.network:
                way.wait_turn(len(data), self.rate)
                sink.sendall(data)
        if network == self.network:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
