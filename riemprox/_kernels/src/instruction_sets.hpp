// Chooses among the builds of the kernels, by what the processor can run.
#pragma once

#include <string_view>
#include <vector>

#include "kernels.hpp"

namespace riemprox {

struct InstructionSet {
    std::string_view name;
    const Kernels* kernels;
};

// Those that this processor and its operating system support, the fastest last.
std::vector<InstructionSet> supported_instruction_sets();

}  // namespace riemprox
