"""The device's end of QEMU's `usb-redir`. The messages are those of usbredir's usbredirproto.h."""

import select
import socket
import struct
from dataclasses import dataclass

HELLO, DEVICE_CONNECT, INTERFACE_INFO, ENDPOINT_INFO = 0, 1, 4, 5
SET_CONFIGURATION, CONFIGURATION_STATUS, CANCEL, CONTROL, BULK = 6, 8, 21, 100, 101
SUCCESS, CANCELLED, STALL = 0, 1, 4
# The device's version, and what QEMU demands on xHCI: packet sizes, 64-bit ids and 32-bit lengths.
CAPABILITIES = 1 << 1 | 1 << 4 | 1 << 5 | 1 << 6
HELLO_HEADER, HEADER = struct.Struct("<III"), struct.Struct("<IIQ")
CONTROL_HEADER, BULK_HEADER = struct.Struct("<BBBBHHH"), struct.Struct("<BBHIH")
FULL_SPEED, PACKET_SIZE, ENDPOINT_IN, ENDPOINT_OUT = 1, 64, 0x81, 0x02


@dataclass
class Control:
    id: int
    endpoint: int
    request: int
    request_type: int
    value: int
    index: int
    length: int


@dataclass
class Bulk:
    id: int
    endpoint: int
    data: bytes


class Link:
    """A full-speed device that has one vendor's interface with two bulk endpoints."""

    def __init__(self, chardev: socket.socket) -> None:
        self.waiting: list[Control | Bulk] = []
        self._chardev = chardev

    def plug(self, identity: bytes) -> None:
        self._read(HELLO_HEADER.unpack(self._read(HELLO_HEADER.size))[1])
        hello = struct.pack("<64sI", b"rtugate test", CAPABILITIES)
        self._chardev.sendall(HELLO_HEADER.pack(HELLO, len(hello), 0) + hello)
        self._send(INTERFACE_INFO, 0, struct.pack("<I32s32s32s32s", 1, b"\0", b"\xff", b"\xff", b"\xff"))
        # OUT endpoints come first, then IN. Type 0 is control, 2 is bulk, and 255 is absent.
        types = bytes({0: 0, 16: 0, 2: 2, 17: 2}.get(index, 255) for index in range(32))
        self._send(ENDPOINT_INFO, 0, types + bytes(64) + struct.pack("<H", PACKET_SIZE) * 32)
        self._send(DEVICE_CONNECT, 0, bytes([FULL_SPEED, 0, 0, 0]) + identity)

    def has_news(self, within: float = 0) -> bool:
        return bool(select.select([self._chardev], [], [], within)[0])

    def catch_up(self) -> None:
        """Brings `waiting` up to date with what the host has asked for or cancelled."""
        while self.has_news():
            kind, length, id = HEADER.unpack(self._read(HEADER.size))
            self._accept(kind, id, self._read(length))

    def finish(self, transfer: Control | Bulk, status: int = SUCCESS, data: bytes = b"") -> None:
        self.waiting.remove(transfer)
        match transfer:
            case Control(id, endpoint, request, request_type, value, index):
                header = CONTROL_HEADER.pack(endpoint, request, request_type, status, value, index, len(data))
                self._send(CONTROL, id, header + data)
            case Bulk(id, endpoint, offered):
                length = len(data or offered) if status == SUCCESS else 0
                self._send(BULK, id, BULK_HEADER.pack(endpoint, status, length, 0, 0) + data)

    def _accept(self, kind: int, id: int, body: bytes) -> None:
        if kind == SET_CONFIGURATION:
            self._send(CONFIGURATION_STATUS, id, bytes([SUCCESS]) + body)
        elif kind == CANCEL:
            for transfer in [it for it in self.waiting if it.id == id]:
                self.finish(transfer, CANCELLED)
        elif kind == CONTROL:
            endpoint, request, request_type, _, value, index, length = CONTROL_HEADER.unpack_from(body)
            self.waiting.append(Control(id, endpoint, request, request_type, value, index, length))
        elif kind == BULK:
            self.waiting.append(Bulk(id, body[0], body[BULK_HEADER.size :]))

    def _read(self, length: int) -> bytes:
        data = self._chardev.recv(length, socket.MSG_WAITALL) if length else b""
        if len(data) < length:
            raise ConnectionResetError("QEMU has ended")
        return data

    def _send(self, kind: int, id: int, body: bytes) -> None:
        self._chardev.sendall(HEADER.pack(kind, len(body), id) + body)
