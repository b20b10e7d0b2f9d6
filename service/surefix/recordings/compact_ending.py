"""The end of a Hatanaka file, where a blank line too few or too many would cost an epoch."""

from collections.abc import Iterator

from surefix.formats.common import limits


class CompactEnding:
    """Follows the count of lines that each epoch announces, and evens it out at the end.

    A satellite without observations is a blank line, which an editor trims from the end. A last
    line without its line feed may have lost digits, so it is taken as blank too. A NUL, at
    which the expander would end a header line, becomes a blank.
    """

    def __init__(self) -> None:
        self.is_cut = False
        self._epoch_line = bytearray()
        self._flag_at = 0
        self._in_header = True
        self._owed = 0

    def mended(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            *lines, rest = (rest + chunk.replace(b"\0", b" ")).split(b"\n")
            yield b"".join([line + b"\n" for line in lines if self._belongs(line)])
            if len(rest) > limits.LINE_CHARACTERS:  # not text: let the expander refuse it
                yield rest
                yield from chunks
                return
        self.is_cut = bool(rest.strip())
        if 0 < self._owed <= 1 + self.is_cut:
            yield b"\n" * self._owed
        elif self.is_cut:
            yield rest

    def _belongs(self, line: bytes) -> bool:
        if self._owed:
            self._owed -= 1
        elif line[60:].startswith(b"CRINEX VERS"):
            self._in_header, self._flag_at = True, 28 if line.lstrip().startswith(b"1") else 31
        elif self._in_header:
            self._in_header = b"END OF HEADER" not in line
        elif line.strip():
            self._begin_epoch(line)
        else:
            return False  # no epoch repeats the time of the one before
        return True

    def _begin_epoch(self, line: bytes) -> None:
        """A line gives the characters that have changed, with "&" for a new blank."""
        end = self._flag_at + 4
        if line[:1] in b"&>" or not self._epoch_line:
            self._epoch_line = bytearray(b" " * end)
        for at, character in enumerate(line[:end]):
            if character != ord(" "):
                self._epoch_line[at : at + 1] = b" " if character == ord("&") else [character]
        flag, count = self._epoch_line[end - 4 : end - 3], self._epoch_line[end - 3 : end].strip()
        has_clock_line = flag in b" 01"
        self._owed = int(count) + has_clock_line if count.isdigit() else 0
