"""Finds feedback frames in a byte stream that may start anywhere and lose or damage bytes."""

from hal.kobuki.protocol import HEADER, Feedback, checksum, decode_feedback

_MAX_PAYLOAD_BYTES = 158
"""More than the base ever sends, yet a false header holds the stream up for less than two frames."""


class FeedbackParser:
    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Feedback]:
        """The frames that these bytes complete."""
        stream = self._pending + data
        frames = []
        position = 0
        while 0 <= (start := stream.find(HEADER, position)) < len(stream) - 2:
            length = stream[start + 2]
            end = start + length + 4
            frame = None
            if length <= _MAX_PAYLOAD_BYTES:
                if end > len(stream):
                    break
                payload = stream[start + 3 : end - 1]
                if checksum(payload) == stream[end - 1]:
                    frame = decode_feedback(payload)
            if frame is None:
                # Nothing is escaped, so the true header may be inside what looked like a frame.
                position = start + 1
            else:
                frames.append(frame)
                position = end
        self._pending = stream[start:] if start >= 0 else stream[position:][-1:]
        return frames
