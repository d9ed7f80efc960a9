"""The measurements of `thz-gym speed`."""
