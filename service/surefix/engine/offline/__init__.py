"""The engine over a recording, and the smoother that only a recording allows."""
