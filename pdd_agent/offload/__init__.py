"""The rules of Offload, and its two references."""
