#pragma once

#include <string>
#include <vector>

#include "loadgen/measures.h"

namespace axle::loadgen {

struct Report {
  std::string transport;
  CipherBackend backend;
  size_t peers = 0;
  bool masked = true;
  Nanoseconds connect_time{};
  std::vector<Result> results;
};

std::string report_table(const Report& report);
std::string report_json(const Report& report);

}  // namespace axle::loadgen
