"""What crosses one link: frames, their contents, and their protection against noise."""
