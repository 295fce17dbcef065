"""Fresh Debian systems under systemd-nspawn. Needs root, and tools/packages roots."""
import os
import signal
import stat
import subprocess
from pathlib import Path

from harness import ROOT, TIMEOUT, wait_until

PATIENCE = 1800.0  # seconds, for a script that installs packages and builds
CGROUPS = [path for path in map(Path, ("/sys/fs/cgroup/systemd", "/sys/fs/cgroup/unified",
                                       "/sys/fs/cgroup")) if (path / "cgroup.procs").exists()]


def bootstrap(path, release="bookworm"):
    """KRAC_DEBIAN_ROOT, or KRAC_TRIXIE_ROOT, may name an earlier, untouched result."""
    assert os.geteuid() == 0, "fresh roots need root"
    variable = "KRAC_DEBIAN_ROOT" if release == "bookworm" else f"KRAC_{release.upper()}_ROOT"
    if variable in os.environ:
        return Path(os.environ[variable])
    path.chmod(0o755)  # it becomes /, which every user must enter
    subprocess.run(["debootstrap", "--variant=minbase", release, path], check=True,
                   timeout=PATIENCE)
    return path


class Root:
    """A copy of the base system with sudo, and the accounts of Alice, who may use it, and Bob."""

    def __init__(self, base, directory):
        self.path, self.fuse = directory / "root", directory / "fuse"
        self.cgroups = [top / f"krac-test-{os.getpid()}-{directory.name}" for top in CGROUPS]
        self.container, self.init = None, None
        subprocess.run(["cp", "-a", base, self.path], check=True, timeout=PATIENCE)
        (self.path / "etc/hostname").write_text("localhost\n")
        (self.path / "etc/hosts").write_text("127.0.0.1 localhost\n")  # as an installer leaves it
        os.mknod(self.fuse, stat.S_IFCHR, os.makedev(10, 229))
        self.fuse.chmod(0o666)  # as udev leaves it
        for cgroup in self.cgroups:
            cgroup.mkdir()

    def prepare(self, packages):
        self.sh("root", f"""apt-get update -q
            DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends sudo \\
                {packages} >/dev/null
            useradd -m -s /bin/bash alice; useradd -m -s /bin/bash bob
            echo 'alice ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/alice""")

    def clone(self):
        """The last commit, as ~alice/kracfs."""
        subprocess.run(["git", "clone", "--quiet", "--bare", f"file://{ROOT}",
                        self.path / "srv/kracfs.git"], check=True, timeout=TIMEOUT)
        self.sh("alice", "sudo chown -R alice /srv/kracfs.git; git clone file:///srv/kracfs.git")

    def nspawn(self, *words):
        enter = "".join(f"echo $$ > {cgroup}/cgroup.procs; " for cgroup in self.cgroups)
        return ["sh", "-ec", f'{enter}exec "$@"', "sh", "systemd-nspawn", "--quiet",
                "--register=no", "--keep-unit", "--link-journal=no", f"--directory={self.path}",
                f"--machine={self.cgroups[0].name.replace('_', '-')}",
                f"--bind={self.fuse}:/dev/fuse", "--hostname=localhost", *words]

    def sh(self, user, script):
        """Runs a login shell. Unless the system is booted, all that it starts ends with it."""
        words = ["/sbin/runuser", "--login", user, "--command", f"set -ex\n{script}"]
        if self.init:
            words = ["nsenter", "--all", f"--target={self.init}", *words]
        else:
            words = self.nspawn("--as-pid2", "--pipe", *words)
        done = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, timeout=PATIENCE)
        print(done.stdout)
        assert done.returncode == 0, done.stdout[-4000:]
        return done.stdout

    def boot(self):
        """With no network but its own loopback."""
        self.container = subprocess.Popen(
            self.nspawn("--boot", "--private-network", "--console=passive"),
            stdin=subprocess.DEVNULL)
        children = Path(f"/proc/{self.container.pid}/task/{self.container.pid}/children")

        def started():
            return [pid for pid in children.read_text().split()
                    if Path(f"/proc/{pid}/root/run/systemd/private").exists()
                    and not Path(f"/proc/{pid}/ns/pid").samefile("/proc/self/ns/pid")]
        wait_until(started, "systemd has started")
        self.init, = started()
        self.sh("root", "systemctl is-system-running --wait || systemctl --failed")

    def halt(self):
        if self.container:
            self.container.send_signal(signal.SIGTERM)  # an orderly shutdown
            self.container.wait(3 * TIMEOUT)
        self.container, self.init = None, None

    def close(self):
        self.halt()
        for cgroup in self.cgroups:
            for directory, _, _ in os.walk(cgroup, topdown=False):
                os.rmdir(directory)
        subprocess.run(["rm", "-rf", "--one-file-system", self.path], check=True, timeout=PATIENCE)
