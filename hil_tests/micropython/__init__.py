"""The firmware and `psds flash` on the real MicroPython interpreter, in its unix port."""
