"""Values for the ideal shapes, computed outside this project by deterministic quadrature."""

import numpy as np

OPPOSED_SQUARES = 0.1998249  # unit squares, one unit apart
ADJACENT_SQUARES = 0.2000438
SHAPIRO = 0.1156206

PAYLOAD = np.array(
    [
        [0.7554946, 0.1011835, 0.1011835, 0.0350659, 0.0035362, 0.0035362],
        [0.9547572, 0, 0.0336616, 0.0028711, 0.0087101, 0],
        [0.9547572, 0.0336616, 0, 0.0028711, 0, 0.0087101],
        [0.9829414, 0.0085293, 0.0085293, 0, 0, 0],
        [0.7929979, 0.2070021, 0, 0, 0, 0],
        [0.7929979, 0, 0.2070021, 0, 0, 0],
    ]
)

# From the inlet to the wall between 0 and x inches.
NOZZLE = {
    1: 0.0757406,
    7: 0.8115674,
    9: 0.9301393,
    9.47037: 0.9437142,
    11: 0.9662983,
    14.3765: 0.9754172,
    15.34: 0.9760381,
    20: 0.9791303,
    30: 0.9831120,
    43: 0.9865063,
    60: 0.9899845,
    69: 0.9915349,
}
NOZZLE_CONES = {1: 0.0799334, 7: 0.8004081, 9: 0.9273385, 9.47039: 0.9523519, 11: 0.9687288}
# From a wall element at x to the inlet.
NOZZLE_ELEMENTS = {
    7: 0.623906,
    14.3765: 0.011437,
    15.34: 0.007705,
    20: 0.007076,
    30: 0.000982,
    43: 0.001133,
    60: 0.000687,
}


def grey_losses(factors, kelvins, emissivities, sink=0):
    """What each m² loses, by the radiosity equations."""
    emissivities = np.broadcast_to(emissivities, len(factors))
    outside = (1 - factors.sum(axis=1)) * 5.670374419e-8 * sink**4
    leaving = np.linalg.solve(
        np.eye(len(factors)) - (1 - emissivities)[:, None] * factors,
        emissivities * 5.670374419e-8 * np.power(kelvins, 4.0) + (1 - emissivities) * outside,
    )
    return leaving - factors @ leaving - outside
