// One octant of the unit sphere, for the example cryer.
// gmsh -3 sphere_octant.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1, 0, Pi/2, Pi/2};

e = 1e-3;
x() = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
y() = Surface In BoundingBox{-e, -e, -e, 2, e, 2};
z() = Surface In BoundingBox{-e, -e, -e, 2, 2, e};
curved() = Surface{:};
curved() -= {x(), y(), z()};

Physical Surface("xmin", 1) = x();
Physical Surface("ymin", 2) = y();
Physical Surface("zmin", 3) = z();
Physical Surface("surface", 4) = curved();
Physical Volume("sphere", 5) = 1;

// The pressure is read at the centre, where the draining fronts meet.
Field[1] = MathEval;
Field[1].F = "0.04 + 0.075*Sqrt(x^2 + y^2 + z^2)";
Background Field = 1;
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
Mesh.Binary = 1;
