typedef float real;
#define DEPTH 3e-6
#define USUAL_ITERATIONS 7
#include "multigrid.h"
