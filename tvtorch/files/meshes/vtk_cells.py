"""VTK's types of cell, which its XML and legacy formats share."""

# The type of each kind that can be solved.
CODES = {
    **{"triangle": 5, "triangle6": 22, "quad": 9, "quad8": 23, "quad9": 28, "tetra": 10, "tetra10": 24},
    **{"wedge": 13, "wedge15": 26, "wedge18": 32, "hexahedron": 12, "hexahedron20": 25, "hexahedron27": 29},
}
