// Two blocks of two cells each, in groups that overlap. Gmsh 4.15 wrote the samples from this, in each format,
// with Mesh.SaveGroupsOfNodes = -1 for Abaqus and in two parts for the partitioned one.
Point(1) = {0, 0, 0};
Extrude {1, 0, 0} { Point{1}; Layers{2}; }
Extrude {1, 0, 0} { Point{2}; Layers{2}; }
Extrude {0, 1, 0} { Curve{1, 2}; Layers{1}; Recombine; }
Extrude {0, 0, 0.5} { Surface{:}; Layers{1}; Recombine; }

e = 1e-6;
left() = Surface In BoundingBox{-e, -e, -e, e, 2, 1};
right() = Surface In BoundingBox{2 - e, -e, -e, 2 + e, 2, 1};
Physical Volume("soft") = {1};
Physical Volume("all") = {1, 2};
Physical Surface("left") = {left()};
Physical Surface("ends") = {left(), right()};
Physical Surface("joint") = Surface In BoundingBox{1 - e, -e, -e, 1 + e, 2, 1};
Physical Surface(77) = {right()};
Physical Curve("rim") = {1, 2};
Physical Point("left") = {3};
