"""The native fit."""
