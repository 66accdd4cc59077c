"""Models of what the nodes run on, shared by both engines: links, noise, disks and queues."""
