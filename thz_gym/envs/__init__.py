"""Gymnasium environments for (P1), single and batched."""
