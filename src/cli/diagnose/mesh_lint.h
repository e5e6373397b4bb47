// The faults that no single config shows.
#pragma once

#include <span>

#include "cli/diagnose/findings.h"

namespace axle::diagnose {

void lint_mesh(std::span<const ConfigFile> files, Findings& findings);

}  // namespace axle::diagnose
