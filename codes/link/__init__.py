"""The Reed-Solomon code that protects a noisy link."""
