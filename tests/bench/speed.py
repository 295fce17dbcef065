#!/usr/bin/python3
"""Times everyday work on a mount, with the CPU and memory that it costs. See docs/performance.md.
"""
import argparse
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Network, Process, Scratch, listening  # noqa: E402
from usage import cpu_seconds, peak_memory_mib  # noqa: E402
from workloads import GROUPS  # noqa: E402

DELAY = Path(__file__).with_name("delay.py")
SETTLE_S, IDLE_S = 5, 20


def options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", default=["large", "small"],
                        help=f"any of {', '.join(GROUPS)}, idle (default: large small)")
    parser.add_argument("-k", type=int, default=1, help="run 2k+1 peers")
    parser.add_argument("--replicas", type=int, metavar="N", help="or this many")
    parser.add_argument("--rtt", type=float, default=0, metavar="MS", help="to every peer")
    parser.add_argument("--far", type=float, default=0, metavar="MS", help="more, to one peer")
    parser.add_argument("--dead", action="store_true", help="kill one peer first")
    parser.add_argument("--scale", type=float, default=1, help="multiply the sizes")
    parser.add_argument("--profile", type=Path, metavar="DIR", help="keep perf's data there")
    parser.add_argument("--at", type=Path, metavar="DIR", help="measure another filesystem")
    parser.add_argument("--remount", default=":", metavar="COMMAND", help="for that filesystem")
    return parser.parse_args()


class Other:
    """A filesystem that someone else has mounted."""

    def __init__(self, given):
        self.path, self.command = given.at, given.remount

    def remount(self):
        subprocess.run(self.command, shell=True, check=True)

    def parts(self):
        return {}


class Kracfs:
    def __init__(self, scratch, given):
        def route(peer):
            round_trip_ms = given.rtt + (given.far if peer.name == "p0" else 0)
            if not round_trip_ms:
                return peer.address
            port = scratch.free_port()
            relay = Process(peer.operator, (round_trip_ms, port, peer.port), DELAY)
            relay.wait_until(lambda: listening(port), "the relay listens")
            return f"127.0.0.1:{port}"

        self.peers = Network(scratch, given.k, replicas=given.replicas, route=route).peers
        self.mount = scratch.user("alice", identity=False).mount()
        self.path = self.mount.path
        if given.dead:
            self.peers.pop().kill()

    def remount(self):
        self.mount.unmount()
        time.sleep(0.5)
        self.mount.start()

    def parts(self):
        return {"mount": [self.mount.process], "peers": [peer.process for peer in self.peers]}


def measure(step, system, profile):
    if step.cold:
        system.remount()
    parts = system.parts()
    if profile:
        pids = ",".join(str(process.pid) for part in parts.values() for process in part)
        data = profile / re.sub(r"\W+", "-", step.name)
        perf = subprocess.Popen(["perf", "record", "-qg", "-p", pids, "-o", data])
        time.sleep(0.5)
    before = {name: cpu_seconds(part) for name, part in parts.items()}
    started = time.monotonic()
    step.run()
    line = f"{step.name:31} {step.amount / (time.monotonic() - started):8.1f} {step.unit + '/s':8}"
    for name, part in parts.items():
        line += (f" | {name} {1000 * (cpu_seconds(part) - before[name]) / step.amount:5.2f} ms CPU "
                 f"each, {max(map(peak_memory_mib, part)):3.0f} MiB")
    print(line, flush=True)
    if profile:
        perf.send_signal(signal.SIGINT)
        perf.wait()


def wake_ups(processes):
    return sum(int(re.search(r"\nvoluntary_ctxt_switches:\s*(\d+)", status.read_text())[1])
               for process in processes
               for status in Path(f"/proc/{process.pid}/task").glob("*/status"))


def report_idle(system):
    time.sleep(SETTLE_S)
    parts = system.parts()
    before = {name: (wake_ups(part), cpu_seconds(part)) for name, part in parts.items()}
    time.sleep(IDLE_S)
    for name, part in parts.items():
        print(f"idle for {IDLE_S} s, {name}: {wake_ups(part) - before[name][0]} wake-ups, "
              f"{1000 * (cpu_seconds(part) - before[name][1]):.0f} ms of CPU", flush=True)


def main():
    given, scratch = options(), Scratch()
    mib, files = (64, 60) if given.rtt or given.far else (512, 2000)
    try:
        system = Other(given) if given.at else Kracfs(scratch, given)
        for group in given.groups:
            if group == "idle":
                report_idle(system)
                continue
            for step in GROUPS[group](system.path, scratch.path, int(mib * given.scale),
                                      int(files * given.scale)):
                measure(step, system, given.profile)
    finally:
        scratch.close(logs=sys.exc_info()[0] is not None)


if __name__ == "__main__":
    main()
