"""Arrays and matrices at the sizes of an epoch, where NumPy's and LAPACK's set-up would dominate."""
