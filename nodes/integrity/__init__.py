"""The defence against lying nodes: signed answers, their decoding, and who is to blame."""
