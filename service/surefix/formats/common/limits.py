"""Sizes past which a file is refused. No real file comes near them."""

LINE_CHARACTERS = 16_384  # RINEX's 999 observation types would take 15,987
HEADER_LINES = 10_000
RECORD_LINES = 10_000  # one epoch, ephemeris or antenna

COMPRESSION_LAYERS = 3
EXPANSION_RATIO = 250  # Hatanaka and bzip2 together reach about 25
EXPANSION_FREE_BYTES = 16 << 20  # the ratio applies once a file has grown to this size
DECOMPRESSED_BYTES = 64 << 30

UNRECOGNISED_BYTES = 1 << 20  # a stream must show its first valid frame within this many
