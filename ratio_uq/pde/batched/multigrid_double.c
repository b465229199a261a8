typedef double real;
#define DEPTH TOLERANCE
#define USUAL_ITERATIONS 12
#include "multigrid.h"
