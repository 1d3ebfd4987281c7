// The section of an O-ring, in metres: x is the radius. Mesh it with: gmsh ring.geo -2
SetFactory("OpenCASCADE");
Disk(1) = {0.0125, 0.00175, 0, 0.00175};
Physical Curve("skin") = {1};
Physical Surface("rubber") = {1};

// Second order, so that the sides of the triangles follow the circle.
Mesh.MeshSizeMax = 0.00035;
Mesh.ElementOrder = 2;
