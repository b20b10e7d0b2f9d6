"""Events as the text of RINEX 3.04 files."""
