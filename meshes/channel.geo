// One pitch of a coated wall with a round cooling channel, in millimetres.
SetFactory("OpenCASCADE");
Rectangle(1) = {-4, -6, 0, 8, 6};
Disk(2) = {0, -3.5, 0, 1.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Rectangle(4) = {-4, 0, 0, 8, 0.3};
// Without this, coating and wall would touch but share no nodes.
BooleanFragments{ Surface{3, 4}; Delete; }{}

e = 1e-3;
Physical Surface("coating") = Surface In BoundingBox{-5, -e, -e, 5, 1, e};
Physical Surface("wall") = Surface In BoundingBox{-5, -7, -e, 5, e, e};
Physical Curve("hot") = Curve In BoundingBox{-5, 0.3 - e, -e, 5, 1, e};
Physical Curve("channel") = Curve In BoundingBox{-2, -5.5, -e, 2, -1.5, e};
Physical Curve("symmetry") = Curve In BoundingBox{-4 - e, -7, -e, -4 + e, 1, e};
Physical Curve("symmetry") += Curve In BoundingBox{4 - e, -7, -e, 4 + e, 1, e};

// Coarse is enough: the solver raises the order. Second-order cells keep the channel round.
Mesh.MeshSizeMax = 1;
Mesh.MeshSizeFromCurvature = 32;
Mesh.ElementOrder = 2;
