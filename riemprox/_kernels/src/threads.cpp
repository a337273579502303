#include "threads.hpp"

#include <exception>
#include <thread>
#include <vector>

namespace riemprox {

void in_parallel(int threads, Index length, Index grain, const std::function<void(Index, Index)>& part) {
    const Index grains = (length + grain - 1) / grain;
    const Index share = (grains + threads - 1) / threads * grain;
    std::vector<std::thread> helpers;
    Index first = 0;
    try {
        for (; first + share < length; first += share) helpers.emplace_back(std::cref(part), first, share);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): with no thread to be had, this one does the rest
    }
    part(first, length - first);
    for (std::thread& helper : helpers) helper.join();
}

}  // namespace riemprox
