"""What autofs asks of a mount helper. It lets only its daemon's process group past the trigger."""
import os
from pathlib import Path

from harness import Network, mount_points, wait_until


def test_the_daemon_leaves_its_process_group_only_once_it_has_mounted(network: Network) -> None:
    scratch, path = network.scratch, network.scratch.unique("mnt")
    for peer in network.peers:
        peer.pause()
    command = network.alice.spawn("mount", path)
    children = Path(f"/proc/{command.pid}/task/{command.pid}/children")
    command.wait_until(children.read_text, "it has forked")
    daemon = int(children.read_text())
    wait_until(lambda: len(os.listdir(f"/proc/{daemon}/task")) > 1, "it asks the peers")
    assert os.getpgid(daemon) == os.getpgrp() and path not in mount_points()
    for peer in network.peers:
        peer.resume()
    assert command.wait() == 0, command.log()
    assert os.getsid(daemon) == daemon and daemon in scratch.processes() and path in mount_points()
