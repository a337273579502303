// Vector registers, as the vector extensions of GCC and Clang offer them, and loops over them.
//
// This header and those that include it are compiled once for each instruction set, in a namespace of its name.
#pragma once

#include <cmath>
#include <cstring>
#include <type_traits>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "matrix.hpp"

namespace riemprox::INSTRUCTION_SET {

#if defined(__AVX512F__)
inline constexpr int register_bytes = 64;
inline constexpr int register_count = 32;
#elif defined(__AVX2__)
inline constexpr int register_bytes = 32;
inline constexpr int register_count = 16;
#elif defined(__aarch64__)
inline constexpr int register_bytes = 16;
inline constexpr int register_count = 32;
#else
inline constexpr int register_bytes = 16;
inline constexpr int register_count = 16;
#endif

// NOLINTBEGIN(modernize-use-using): GCC drops the attributes from an alias of a template argument
template <class T, int Bytes>
struct VectorOf {
    typedef T type __attribute__((vector_size(Bytes)));
    typedef T unaligned __attribute__((vector_size(Bytes), aligned(alignof(T))));
};
// NOLINTEND(modernize-use-using)
template <class T, int Bytes = register_bytes>
using Vector = typename VectorOf<T, Bytes>::type;

template <class T>
inline constexpr Index lanes = register_bytes / Index{sizeof(T)};

template <class T, int Bytes = register_bytes>
T sum_of_lanes(Vector<T, Bytes> v) {
    if constexpr (Bytes == 2 * sizeof(T)) {
        return v[0] + v[1];
    } else {
        Vector<T, Bytes / 2> halves[2];
        std::memcpy(halves, &v, Bytes);
        return sum_of_lanes<T, Bytes / 2>(halves[0] + halves[1]);
    }
}

// The first `count` entries, and zeros. Memory beyond them is not touched.
#if defined(__AVX512F__)
inline __m512 masked_load(const float* from, Index count) {
    return _mm512_maskz_loadu_ps(static_cast<__mmask16>((1U << count) - 1), from);
}
inline __m512d masked_load(const double* from, Index count) {
    return _mm512_maskz_loadu_pd(static_cast<__mmask8>((1U << count) - 1), from);
}
#elif defined(__AVX2__)
inline __m256 masked_load(const float* from, Index count) {
    const __m256i limit = _mm256_set1_epi32(static_cast<int>(count));
    return _mm256_maskload_ps(from, _mm256_cmpgt_epi32(limit, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)));
}
inline __m256d masked_load(const double* from, Index count) {
    return _mm256_maskload_pd(from, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3)));
}
#endif

template <class V>
V max(V a, V b) {
    return a > b ? a : b;
}

template <class V>
V min(V a, V b) {
    return a < b ? a : b;
}

template <class V>
V abs(V v) {
    return max(v, -v);
}

template <class T>
Vector<T> sqrt(Vector<T> v) {
    for (Index i = 0; i < lanes<T>; ++i) v[i] = std::sqrt(v[i]);
    return v;
}

template <class T>
Vector<T> broadcast(double value) {
    return static_cast<T>(value) - Vector<T>{};
}

// Reads and writes the vector of T that starts at `row` of a column. The column may have a lower precision.
template <class T>
struct Whole {
    Index row;

    template <class Entry>
    Vector<T> load(const Entry* column) const {
        using Entries = typename VectorOf<Entry, lanes<T> * sizeof(Entry)>::unaligned;
        return __builtin_convertvector(*reinterpret_cast<const Entries*>(column + row), Vector<T>);
    }

    template <class Entry>
    void store(Entry* column, Vector<T> v) const {
        using Entries = typename VectorOf<Entry, lanes<T> * sizeof(Entry)>::unaligned;
        *reinterpret_cast<Entries*>(column + row) = __builtin_convertvector(v, Entries);
    }
};

// The same for the end of a column. It touches only the first `count` lanes, and reads the others as zero.
template <class T>
struct Tail {
    Index row;
    Index count;

    template <class Entry>
    Vector<T> load(const Entry* column) const {
#ifdef __AVX2__
        if constexpr (std::is_same_v<Entry, T>) return masked_load(column + row, count);
#endif
        Vector<T> v{};
        for (Index i = 0; i < count; ++i) v[i] = column[row + i];
        return v;
    }

    template <class Entry>
    void store(Entry* column, Vector<T> v) const {
        for (Index i = 0; i < lanes<T>; ++i)
            if (i < count) column[row + i] = static_cast<Entry>(v[i]);
    }
};

// Calls `body(at)` with a Whole for each vector of a column of `rows` entries, and with a Tail for what is left.
template <class T, class Body>
[[gnu::always_inline, gnu::flatten]] inline void for_each_vector(Index rows, Body body) {
    Index row = 0;
    for (; row + lanes<T> <= rows; row += lanes<T>) body(Whole<T>{row});
    if (row < rows) body(Tail<T>{row, rows - row});
}

// Covers [0, length) with blocks whose sizes are known to the compiler, the first size for as long as it fits:
// `block.operator()<Size>(first)`. The last size must be one.
template <int... Sizes, class Block>
void in_blocks(Index length, Block block) {
    Index first = 0;
    const auto cover = [&]<int Size>() {
        for (; first + Size <= length; first += Size) block.template operator()<Size>(first);
    };
    (cover.template operator()<Sizes>(), ...);
}

// Covers [0, length) with `tile(first, count)`, where `count` is at most `size`.
template <class Tile>
void in_tiles(Index length, Index size, Tile tile) {
    for (Index first = 0; first < length; first += size) tile(first, std::min(size, length - first));
}

}  // namespace riemprox::INSTRUCTION_SET
