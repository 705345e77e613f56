"""Behind the filter: the keyframe graph, finding the robot again, and noticing it is lost."""
