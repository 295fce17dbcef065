"""The README's first commands and docs/install.md, on fresh Debian 12 roots, from the last commit.

Set KRAC_PACKAGES to a directory of built packages, to run only the tests of those.
"""
import os
import shlex
import shutil
from pathlib import Path

import pytest

from pages import block
from roots import Root, bootstrap

PAGE = "docs/install.md"

# As one who is not root, outside the checkout, with whichever krac is on the PATH.
MOUNT_AND_SHARE = """
    cd "$(mktemp -d)"; mkdir mine theirs; export KRAC_HOME=$PWD/alice
    carol() { KRAC_HOME=$PWD/carol "$@"; }
    krac mount mine; mkdir mine/project; echo first > mine/project/file
    carol krac id new carol; krac net invite | carol krac net join -
    carol krac id show | krac contact add carol -
    krac share mine/project carol --write | carol krac mount - theirs
    echo second >> theirs/file; fusermount3 -u theirs
    sleep 1.1; [ "$(cat mine/project/file | xargs)" = "first second" ]
    krac fsck mine
"""
USE_THE_LIBRARY = """
    cc -o service "$example" $(pkg-config --cflags --libs krac)
    ./service publish photo; [ "$(carol ./service check photo)" = active ]
"""
READ_THE_MANUAL = """
    man krac | grep 'krac share'; man 5 kracfs | grep -i roster; man mount.fuse.kracfs | grep setuid
    bash -c '. /usr/share/bash-completion/bash_completion; __load_completion krac; complete -p krac'
"""
TRY_EVERYTHING = MOUNT_AND_SHARE + USE_THE_LIBRARY + READ_THE_MANUAL + "fusermount3 -u mine"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return bootstrap(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="module")
def checkout(base, tmp_path_factory):
    """A root where Alice has cloned the project."""
    root = Root(base, tmp_path_factory.mktemp("checkout"))
    try:
        root.prepare("git man-db bash-completion")
        root.clone()
        yield root
    finally:
        root.close()


@pytest.fixture(scope="module")
def packages(request):
    if "KRAC_PACKAGES" in os.environ:
        return Path(os.environ["KRAC_PACKAGES"])
    checkout = request.getfixturevalue("checkout")
    build = block(PAGE, "build-package").splitlines()[0]
    checkout.sh("alice", f'cd kracfs; {build}; [ -z "$(git status --porcelain)" ]')
    return checkout.path / "home/alice/kracfs/build-package"


@pytest.fixture(scope="module")
def machine(base, packages, tmp_path_factory):
    """A booted root that has the packages, and has never seen the source."""
    root = Root(base, tmp_path_factory.mktemp("machine"))
    try:
        root.prepare("systemd dbus man-db bash-completion gcc libc6-dev pkg-config")
        shutil.copytree(packages, root.path / "srv/build-package")
        root.sh("alice", f"cd /srv; {block(PAGE, 'build-package').splitlines()[1]}")
        root.boot()
        yield root
    finally:
        root.close()


def test_the_quickstart(checkout):
    first, install, _ = block("README.md", "tools/quickstart").splitlines()
    checkout.sh("alice", f"""cd kracfs; {first}
        echo text > ~/krac/file; fusermount3 -u ~/krac; {first}
        {install}
        fusermount3 -u ~/krac; krac mount ~/krac
        [ "$(cat ~/krac/file)" = text ]; fusermount3 -u ~/krac; {block(PAGE, "uninstall")}""")


def test_meson_install(checkout):
    example = "example=/srv/example.c"
    checkout.sh("alice", f"""cd kracfs; {block(PAGE, "sudo meson install")}
        sudo cp tools/library/revocation_service.c /srv/example.c; mv ~/kracfs ~/hidden""")
    try:
        checkout.sh("bob", f"{example}; {TRY_EVERYTHING}")
        checkout.sh("alice", """mkdir -p ~/krac; krac mount ~/krac; fusermount3 -u ~/krac
            sudo mount -t kracfs -o setuid=alice none ~/krac; touch ~/krac/helper; umount ~/krac""")
    finally:
        checkout.sh("alice", "mv ~/hidden ~/kracfs")
    checkout.sh("alice", f"""cd kracfs; {block(PAGE, "uninstall")}
        [ -z "$(find /usr/local /sbin/ -name '*krac*' ! -type d)" ]""")


def test_meson_install_without_root(checkout):
    checkout.sh("alice", f"""cd kracfs; tools/packages build; sudo() {{ false; }}
        rm -f build/meson-logs/install-log.txt  # root's, after the tests above
        {block(PAGE, "--prefix ~/.local")}
        cp tools/library/revocation_service.c ~/example.c; example=~/example.c
        mv ~/kracfs ~/hidden; trap 'mv ~/hidden ~/kracfs' EXIT; {TRY_EVERYTHING}""")


def test_the_packages_mount_and_share(machine):
    machine.sh("bob", f"""example=/usr/share/doc/libkrac-dev/examples/revocation_service.c
        {TRY_EVERYTHING}
        [ "$(systemctl is-enabled krac-peer)" = disabled ]""")


def test_the_packages_run_a_peer_and_mount_from_fstab(machine):
    """A second peer has no address at first, so that the service needs OpenDHT too."""
    fstab, options = block(PAGE, "fuse.kracfs", "fstab"), block(PAGE, "[Service]", "ini")
    fstab = fstab.replace("nofail", "nofail,x-systemd.after=krac-peer.service")
    machine.sh("alice", f"""{block(PAGE, "peer init")}
        krac id new alice; krac net create -k 0; krac net add p0 p0.key localhost:7654
        krac peer init roaming > p1.key; krac net add p1 p1.key
        krac net invite | tee /tmp/invite > invite
        sudo systemd-run --uid alice -p WorkingDirectory=$PWD --unit roaming \\
            krac peer run roaming --join invite --listen 127.0.0.1:7655
        sudo mkdir /etc/systemd/system/krac-peer.service.d
        echo {shlex.quote(options)} | sudo tee /etc/systemd/system/krac-peer.service.d/override.conf
        {block(PAGE, "systemctl enable")}
        systemd-analyze verify krac-peer.service; systemd-analyze security krac-peer | tail -n 1
        for try in $(seq 30); do krac status && break; sleep 1; done
        krac net remove p1; sudo systemctl stop roaming; krac net rotate
        krac net invite > /tmp/invite
        exec 3<>/dev/tcp/127.0.0.1/9654; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3
        grep -c ^krac <&3
        status=/proc/$(systemctl show -P MainPID krac-peer)/status
        grep -P '^Seccomp:\\t2' $status; grep -P '^CapBnd:\\t0+$' $status
        grep -P "^Uid:\\t$(id -u _krac)\\t" $status
        grep -P '^Max core file size +1 ' ${{status%status}}limits
        echo {shlex.quote(fstab)} | sudo tee -a /etc/fstab; sudo systemctl daemon-reload
        mkdir krac; sudo mount -a; sudo mount -a; [ "$(grep -c kracfs /proc/mounts)" = 1 ]
        mkdir krac/project; echo first > krac/project/file""")
    machine.sh("bob", "krac id new bob; krac net join /tmp/invite; krac id show > /tmp/bob.key")
    machine.sh("alice", """krac contact add bob /tmp/bob.key
        krac share krac/project bob --write > /tmp/link""")
    machine.sh("bob", """cp /tmp/link link; mkdir project; mount ~/project
        echo second >> project/file; umount ~/project; [ ! -e project/file ]""")

    machine.halt()
    machine.boot()
    machine.sh("alice", """for try in $(seq 30); do [ -d krac/project ] && break; sleep 1; done
        sudo journalctl --no-pager -u krac-peer -u home-alice-krac.mount
        [ "$(cat krac/project/file | xargs)" = "first second" ]
        sudo systemctl kill -s KILL krac-peer; sleep 7; echo third > krac/project/file
        sudo systemctl stop home-alice-krac.mount
        before=$(systemctl show -P MainPID krac-peer)
        sudo dpkg -i /srv/build-package/kracfs_*.deb
        [ "$(systemctl show -P MainPID krac-peer)" -gt "$before" ]
        sudo apt-get purge -qy kracfs
        [ "$(systemctl is-active krac-peer)" = inactive ]; sudo ls /var/lib/krac/store.db""")
