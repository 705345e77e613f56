"""Which obstacles matter most to a moving robot, and how far away they are: see docs/voxels.md."""
