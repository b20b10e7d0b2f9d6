"""Several protocols on one port: finding the frames, decoding them and dating them."""
