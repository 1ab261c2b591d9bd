"""Reference cells, meshes of them, spaces and element matrices. It knows no physics."""
