"""Users' own schemes: what their planners are asked, and how their answers become plans."""
