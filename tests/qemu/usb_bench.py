"""The outside of tests/qemu/usb: three meters, and a hand on the adapters.

Usage: usb_bench.py LOG QEMU...
"""

import json
import sys
import time
from pathlib import Path

from ftdi import Ftdi
from machine import Machine
from meter import WRITE
from usbredir import Link

CHARACTER_TIME = 10 / 1200


class Bench:
    """Each check returns what is wrong, if anything."""

    def __init__(self, machine: Machine) -> None:
        self._monitor = machine.connect("monitor").makefile("rw")
        self._is_greeted = False
        machine.connect_meter("uart")
        self._meter = machine.connect_meter("adapter")
        self._hanging = Ftdi(Link(machine.connect("hanging")))

    def plug(self) -> None:
        self._execute("device_add", driver="usb-serial", id="adapter", chardev="adapter", serial="A")

    def unplug_during_next_reply(self) -> None:
        send = self._meter.send

        def send_half(reply: bytes) -> None:
            self._meter.send = send
            for byte in reply[: len(reply) // 2]:
                send(bytes([byte]))
                time.sleep(CHARACTER_TIME)
            self._execute("device_del", id="adapter")

        self._meter.send = send_half

    def plug_hanging(self) -> None:
        self._hanging.plug()

    def hang(self, part: str) -> None:
        self._hanging.meter.written.clear()
        self._hanging.hang(part)

    def was_offered_a_write(self) -> str | None:
        offered = self._hanging.offered.copy()
        return None if any(frame[1:2] == bytes([WRITE]) for frame in offered) else f"it was offered {offered}"

    def recover(self) -> None:
        self._hanging.recover()

    def meter_got_only(self, value: str) -> str | None:
        written = self._hanging.meter.written
        return None if set(written) == {int(value)} else f"the meter got {written}"

    def rts_is(self, expected: str) -> str | None:
        state = "asserted" if self._hanging.has_rts else "released"
        return None if state == expected else f"RTS is {state}"

    def _execute(self, command: str, **arguments: str) -> None:
        if not self._is_greeted:
            self._is_greeted = True
            self._execute("qmp_capabilities")
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._monitor, flush=True)
        for message in map(json.loads, self._monitor):
            if "error" in message:
                raise RuntimeError(f"{command}: {message['error']}")
            if "return" in message:
                return


def main() -> None:
    log, *qemu = sys.argv[1:]
    machine = Machine(qemu)
    machine.run(Path(log), Bench(machine))


if __name__ == "__main__":
    main()
