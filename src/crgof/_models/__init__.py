"""The models, a file each, with their base class and the builder in which they say how parameters fill the matrices."""
