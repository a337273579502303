#include "instruction_sets.hpp"

#ifdef RIEMPROX_X86_64
#include <cpuid.h>
#endif

namespace riemprox {

#ifdef RIEMPROX_X86_64

namespace x86_64_v2 {
extern const Kernels kernels;
}
namespace x86_64_v3 {
extern const Kernels kernels;
}
namespace x86_64_v4 {
extern const Kernels kernels;
}

namespace {

struct Features {
    unsigned eax = 0;
    unsigned ebx = 0;
    unsigned ecx = 0;
    unsigned edx = 0;
};

// All zero if the processor does not know the leaf.
Features cpuid(unsigned leaf) {
    Features found;
    __get_cpuid_count(leaf, 0, &found.eax, &found.ebx, &found.ecx, &found.edx);
    return found;
}

// The registers that the operating system saves when it switches threads. It needs OSXSAVE.
unsigned saved_registers() {
    unsigned low = 0;   // NOLINT(misc-const-correctness)
    unsigned high = 0;  // NOLINT(misc-const-correctness)
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

bool has_all(unsigned found, unsigned wanted) { return (found & wanted) == wanted; }

}  // namespace

// The levels are those of the x86-64 psABI. __builtin_cpu_supports knows them only in recent compilers.
std::vector<InstructionSet> supported_instruction_sets() {
    constexpr unsigned lahf = 1U << 0U;
    constexpr unsigned lzcnt = 1U << 5U;
    constexpr unsigned avx_registers = 0x06;
    constexpr unsigned avx512_registers = 0xE6;
    const unsigned basic = cpuid(1).ecx;
    const unsigned structured = cpuid(7).ebx;
    const unsigned extended = cpuid(0x80000001).ecx;

    const bool v2 = has_all(basic, bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_CMPXCHG16B) &&
                    has_all(extended, lahf);
    const bool v3 = v2 && has_all(basic, bit_AVX | bit_FMA | bit_F16C | bit_MOVBE | bit_OSXSAVE) &&
                    has_all(structured, bit_AVX2 | bit_BMI | bit_BMI2) && has_all(extended, lzcnt) &&
                    has_all(saved_registers(), avx_registers);
    const bool v4 = v3 &&
                    has_all(structured, bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512DQ | bit_AVX512VL) &&
                    has_all(saved_registers(), avx512_registers);

    std::vector<InstructionSet> sets;
    if (v2) sets.push_back({"x86-64-v2", &x86_64_v2::kernels});
    if (v3) sets.push_back({"x86-64-v3", &x86_64_v3::kernels});
    if (v4) sets.push_back({"x86-64-v4", &x86_64_v4::kernels});
    return sets;
}

#else

namespace generic {
extern const Kernels kernels;
}

std::vector<InstructionSet> supported_instruction_sets() { return {{"generic", &generic::kernels}}; }

#endif

}  // namespace riemprox
