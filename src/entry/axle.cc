#include "cli/main.h"

int main(int argc, char** argv) {
  return axle::cli_main(argc, argv);
}
