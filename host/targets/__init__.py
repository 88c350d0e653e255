"""The kernel off this machine's processor: cross-compiled and emulated, exported, or on a user's own board."""
