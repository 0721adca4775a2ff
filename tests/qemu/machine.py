"""Runs QEMU with its character devices on socket pairs, and answers the `ask` of the script inside."""

import contextlib
import socket
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

from meter import Meter


def in_background(task: Callable[[], None]) -> None:
    def until_qemu_ends() -> None:
        with contextlib.suppress(ConnectionError):
            task()

    threading.Thread(target=until_qemu_ends, daemon=True).start()


class Machine:
    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._sockets: list[socket.socket] = []

    def connect(self, chardev: str) -> socket.socket:
        """Gives QEMU a character device of that name, and returns its other end."""
        ours, theirs = socket.socketpair()
        self._sockets.append(theirs)
        self._command += ["-chardev", f"socket,id={chardev},fd={theirs.fileno()}"]
        return ours

    def connect_meter(self, chardev: str) -> Meter:
        line = self.connect(chardev)
        meter = Meter(line.sendall)

        def listen() -> None:
            while data := line.recv(256):
                meter.receive(data)

        in_background(listen)
        return meter

    def run(self, log: Path, bench: object) -> None:
        """Runs until QEMU or its script ends. `ask NAME WORD...` on the chardev "console" calls that method of `bench`."""
        console = self.connect("console")
        qemu = subprocess.Popen(self._command, pass_fds=[it.fileno() for it in self._sockets])
        try:
            for theirs in self._sockets:
                theirs.close()
            with log.open("w", buffering=1) as output:
                for line in console.makefile(errors="replace"):
                    output.write(line)
                    # An emulated Pi does not always manage to reboot.
                    if "ok: all done" in line:
                        return
                    if question := line.partition("ask: ")[2].split():
                        console.sendall(f"{getattr(bench, question[0])(*question[1:]) or 'yes'}\n".encode())
        finally:
            qemu.terminate()
            qemu.wait()
