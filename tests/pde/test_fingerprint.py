import itertools

import ufl

import ratio_uq as ru


def test_the_fingerprint_does_not_depend_on_how_many_constants_came_before():
    def leaky_site():
        return ru.EllipticModel(
            ru.Domain.box([[0, 0], [1, 1]], cells=2, levels=1),
            ru.Lognormal(basis=[lambda x: x[:, 0]]),
            ru.darcy(source=0.1, dirichlet={"left": 1.0}, leaky={"top": (2.0, 0.5)}),
            qoi={"outflow": ru.Flux("left")},
        )

    first = leaky_site()
    mesh = first.hierarchy[0].problem.space.mesh.mesh
    for short_by in (2, 3, 4):  # so that the next model's constants straddle a power of ten
        count = ufl.Constant(mesh).count()
        ufl.Constant._counter = itertools.count(10 ** len(str(count + 10)) - short_by)
        assert leaky_site().fingerprint == first.fingerprint
