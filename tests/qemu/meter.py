"""A Modbus RTU device for the far end of an emulated serial line."""

import struct
from collections.abc import Callable

REQUEST_LENGTH = 8
READ, WRITE = 3, 6


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


class Meter:
    """A device whose register N reads as 15000 + N.

    Unlike `rtugate simulate` it ignores pauses, so a machine that hesitates does not lose a request.
    """

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self.send = send
        self.written: list[int] = []
        self._window = b""

    def receive(self, data: bytes) -> None:
        for byte in data:
            self._window = (self._window + bytes([byte]))[-REQUEST_LENGTH:]
            if len(self._window) == REQUEST_LENGTH and with_crc(self._window[:-2]) == self._window:
                self._answer(self._window)

    def _answer(self, request: bytes) -> None:
        address, function, register, operand = struct.unpack(">BBHH", request[:-2])
        if function == READ:
            values = range(15000 + register, 15000 + register + operand)
            self.send(with_crc(struct.pack(f">BBB{operand}H", address, function, 2 * operand, *values)))
        elif function == WRITE:
            self.written.append(operand)
            self.send(request)
