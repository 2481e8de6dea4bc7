"""The rules of each kind of device. Each module has a `check`, which yields findings."""
