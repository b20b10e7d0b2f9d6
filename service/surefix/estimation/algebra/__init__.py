"""Arrays and matrices at an epoch's sizes, where the set-up of NumPy and LAPACK would dominate."""
