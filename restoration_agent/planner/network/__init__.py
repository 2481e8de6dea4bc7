"""The grid as arrays, and its fast AC power flow."""
