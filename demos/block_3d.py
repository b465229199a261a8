"""The effective conductivity of a block of sediment, given three cores from one borehole.

    mpirun -n 4 python demos/block_3d.py

A unit pressure drop drives water through the unit cube from left to right:

    -div(k grad p) = 0,    p = 1 at x = 0,    p = 0 at x = 1,    no flow elsewhere.

The outflow is then the conductivity of the uniform block that would pass as much water. Sediment lies in beds,
so log k varies faster with the height z than along x and y. The cores measure log k itself. The demo draws a
slice of the posterior in block_3d.png, and writes the whole of it to block_3d.xdmf, in the current folder.
"""

from mpi4py import MPI

import ratio_uq as ru

cores = [[0.5, 0.5, 0.2], [0.5, 0.5, 0.5], [0.5, 0.5, 0.8]]

model = ru.EllipticModel(
    # shape="tensor" gives hexahedra, with 4, 8 and 16 cells a side.
    ru.Domain.box([[0, 0, 0], [1, 1, 1]], cells=4, levels=3, shape="tensor"),
    # One correlation length per axis, and as many terms as 99.5% of the variance takes.
    ru.Lognormal(ru.Gaussian(length=[0.8, 0.8, 0.4], variance=0.5), fraction=0.995),
    ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
    observations=[ru.LogK(core) for core in cores],
    qoi={"conductivity": ru.Flux("right"), "log k nearby": ru.LogK([0.8, 0.5, 0.35])},
)
data = ru.Data([0.9, 0.5, -0.2], noise_variance=0.3**2)

# Most samples go to the coarsest mesh, and only a few to the fine ones, which are dear in 3D. The data are
# linear in log k, so the posterior is Gaussian, and the Laplace proposal draws from it exactly.
result = ru.estimate(model, data, method="mlqmc", tol=0.03, proposal="laplace")

fields = ru.posterior_fields(model, data, level=1, samples=1024, proposal="laplace")
fields.write("block_3d.xdmf")
fields.plot("block_3d.png")

if MPI.COMM_WORLD.rank == 0:
    print(result)
    print("\nWrote block_3d.png and block_3d.xdmf.", *fields.warnings)
