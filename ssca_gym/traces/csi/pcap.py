"""The frames of a pcap or pcapng file."""

import struct

from ssca_gym.traces.csi.capture import damaged

_ORDERS = {
    b"\xd4\xc3\xb2\xa1": "<",
    b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xa1\xb2\x3c\x4d": ">",
}
_NEXT_GENERATION = b"\n\r\r\n"
_ENHANCED_PACKET = 6
_LARGEST_FRAME = 1 << 18


def recognises(head: bytes) -> bool:
    return head[:4] in _ORDERS or (head[:4] == _NEXT_GENERATION and head[8:12] in (b"M<+\x1a", b"\x1a+<M"))


def frames(data: bytes) -> tuple[list[bytes], int]:
    """Each complete frame, and how many bytes are left over after the last."""
    if not recognises(data):
        raise damaged("Nexmon", 0, 0, "lacks the mark of a pcap file")
    blocks = data[:4] == _NEXT_GENERATION
    order = ("<" if data[8:9] == b"M" else ">") if blocks else _ORDERS[data[:4]]
    found: list[bytes] = []
    at = 0 if blocks else 24
    while at + 16 <= len(data):
        kind, length, captured = struct.unpack_from(f"{order}3I", data, at)
        if (length < 12 or length % 4) if blocks else captured > _LARGEST_FRAME:
            raise damaged("Nexmon", len(found), at, "has an impossible length")
        end = at + (length if blocks else 16 + captured)
        if end > len(data):
            break
        if not blocks:
            found.append(data[at + 16 : end])
        elif kind == _ENHANCED_PACKET and length >= 32:
            found.append(data[at + 28 : end - 4][: struct.unpack_from(f"{order}I", data, at + 20)[0]])
        at = end
    return found, max(0, len(data) - at)


def pack(frame: bytes) -> bytes:
    """One record of a little-endian pcap file that begins with HEADER."""
    return struct.pack("<4I", 0, 0, len(frame), len(frame)) + frame


HEADER = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, _LARGEST_FRAME, 1)
