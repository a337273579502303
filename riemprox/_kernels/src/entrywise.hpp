// Operations on matrices that treat all entries alike.
#pragma once

#include "simd.hpp"

namespace riemprox::INSTRUCTION_SET {

// Where a sum needs all the digits of single precision, it goes on in double after this many entries.
inline constexpr Index longest_sum = 4096;

template <class T>
void set_zero(Matrix<T> out) {
    for (Index j = 0; j < out.cols; ++j) std::fill_n(out.column(j), out.rows, T{0});
}

// out = factor a, in the precision of `out`.
template <class From, class To>
void assign(ConstMatrix<From> a, Matrix<To> out, double factor = 1) {
    using T = std::common_type_t<From, To>;
    const T scale = static_cast<T>(factor);
    for (Index j = 0; j < a.cols; ++j)
        for_each_vector<T>(a.rows, [&](auto at) { at.store(out.column(j), scale * at.load(a.column(j))); });
}

// out += factor a
template <class T>
void add_multiple(double factor, ConstMatrix<T> a, Matrix<T> out) {
    const T scale = static_cast<T>(factor);
    for (Index j = 0; j < a.cols; ++j)
        for_each_vector<T>(
            a.rows, [&](auto at) { at.store(out.column(j), at.load(out.column(j)) + scale * at.load(a.column(j))); });
}

// The sum of the vectors `term(at)` down a column of `rows` entries.
template <class T, class Term>
[[gnu::always_inline, gnu::flatten]] inline T sum_down(Index rows, Term term) {
    Vector<T> sums[4] = {};  // several, so that no addition waits for the one before it
    Index row = 0;
    for (; row + 4 * lanes<T> <= rows; row += 4 * lanes<T>)
        for (int k = 0; k < 4; ++k) sums[k] += term(Whole<T>{row + k * lanes<T>});
    for (; row + lanes<T> <= rows; row += lanes<T>) sums[0] += term(Whole<T>{row});
    if (row < rows) sums[1] += term(Tail<T>{row, rows - row});
    return sum_of_lanes<T>((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

template <class T>
T dot(const T* a, const T* b, Index length) {
    return sum_down<T>(length, [=](auto at) { return at.load(a) * at.load(b); });
}

template <class T>
double inner(ConstMatrix<T> a, ConstMatrix<T> b) {
    double sum = 0;
    for (Index j = 0; j < a.cols; ++j)
        in_tiles(a.rows, longest_sum,
                 [&](Index first, Index count) { sum += dot(a.column(j) + first, b.column(j) + first, count); });
    return sum;
}

// a = (a + a') / 2
inline void symmetrize(Matrix<double> a) {
    for (Index j = 0; j < a.cols; ++j)
        for (Index i = 0; i < j; ++i) a(i, j) = a(j, i) = (a(i, j) + a(j, i)) / 2;
}

}  // namespace riemprox::INSTRUCTION_SET
