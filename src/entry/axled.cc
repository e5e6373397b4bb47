#include "control/main.h"

int main(int argc, char** argv) {
  return axle::daemon_main(argc, argv);
}
