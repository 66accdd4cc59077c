"""What every part of the emulator may use: units, seeds, the terminal and the log."""
