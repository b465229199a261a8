"""The constants that this package puts into forms."""

from dolfinx import fem


class Constant(fem.Constant):
    """UFL orders constants by their repr, in which number 10 comes before number 9.

    A form's signature, and with it a model's fingerprint, would then depend on how many the process had made before.
    """

    def __repr__(self) -> str:
        return f"Constant({self.count():020d}, {self.ufl_shape})"
