"""`surefix calibrate`: a receiver's noise, from a recording at known coordinates."""
