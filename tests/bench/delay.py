#!/usr/bin/python3
"""Relays a loopback port to another, and holds every byte for half a round trip each way.

Usage: tests/bench/delay.py ROUND_TRIP_MS FRONT_PORT BACK_PORT
"""
import queue
import socket
import sys
import threading
import time

CHUNK = 1 << 20
CHUNKS_HELD = 256


def carry(source, target, delay):
    held = queue.Queue(CHUNKS_HELD)

    def deliver():
        while True:
            due, chunk = held.get()
            time.sleep(max(0.0, due - time.monotonic()))
            try:
                target.sendall(chunk) if chunk else target.shutdown(socket.SHUT_RDWR)
            except OSError:
                pass  # the other direction finds the connection closed, and ends both
            if not chunk:
                return

    threading.Thread(target=deliver, daemon=True).start()
    chunk = True
    while chunk:
        try:
            chunk = source.recv(CHUNK)
        except OSError:
            chunk = b""
        held.put((time.monotonic() + delay, chunk))


def main(round_trip_ms, front_port, back_port):
    listener = socket.create_server(("127.0.0.1", int(front_port)))
    while True:
        front, _ = listener.accept()
        try:
            back = socket.create_connection(("127.0.0.1", int(back_port)))
        except OSError:
            front.close()
            continue
        for source, target in ((front, back), (back, front)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=carry, args=(source, target, float(round_trip_ms) / 2000),
                             daemon=True).start()


if __name__ == "__main__":
    main(*sys.argv[1:])
