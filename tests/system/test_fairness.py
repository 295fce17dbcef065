"""A mount beside the peers that never pauses, and one far away, change the same things."""
import socket
import threading
import time
from contextlib import closing

from harness import TIMEOUT, Network
from uplink import Direction, Uplink
from workload import side_by_side

ROUND_TRIP = 0.06


class Distance(Direction):
    def wait_turn(self, size: int, rate: int) -> None:
        time.sleep(ROUND_TRIP / 2)


class TwoSites(Uplink):
    """Connections that are made once `is_far` is set have a long way."""
    is_far = False

    def carry(self, source: socket.socket, sink: socket.socket, way: Direction,
              network: int) -> None:
        super().carry(source, sink, Distance() if self.is_far else way, network)


def test_a_far_mount_gets_its_changes_in(scratch):
    with closing(TwoSites(scratch)) as sites:
        alice = Network(scratch, route=sites.route).alice
        near = alice.mount()
        (near / "log").touch()
        sites.is_far = True
        far = alice.mount()
        done, deadline = threading.Event(), time.monotonic() + TIMEOUT

        def busy() -> None:
            while not done.is_set():
                assert time.monotonic() < deadline, "the far mount is starving"
                (near / "near").mkdir()
                (near / "near").rmdir()

        def appending() -> None:
            while not done.is_set() and time.monotonic() < deadline:
                with open(near / "log", "a") as log:
                    log.write("near\n")

        def patient() -> None:
            try:
                for number in range(3):
                    (far / f"far{number}").mkdir()
                    with open(far / "log", "a") as log:
                        log.write(f"far{number}\n")
            finally:
                done.set()

        side_by_side(busy, appending, patient)
        far.unmount()
        near.remount()
        names = ["far0", "far1", "far2"]
        assert sorted(path.name for path in near.path.iterdir()) == [*names, "log"]
        assert [line for line in (near / "log").read_text().split() if line != "near"] == names
        near.unmount()
