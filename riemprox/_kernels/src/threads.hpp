// Shares work among threads. They live for one call, so nothing outlasts a fork or the interpreter.
#pragma once

#include <functional>

#include "matrix.hpp"

namespace riemprox {

// Calls `part(first, count)` on disjoint ranges that cover [0, length), each starting at a multiple of `grain`.
// `part` must not throw.
void in_parallel(int threads, Index length, Index grain, const std::function<void(Index, Index)>& part);

}  // namespace riemprox
