// The two products of tall, dense matrices: A'B, and A W for a small W.
//
// BLAS first copies its operands into panels, which with few columns costs more than the product. These read them in
// place, and hold a block of the result in registers. Splitting A among threads changes the order of no sum.
#pragma once

#include "entrywise.hpp"

namespace riemprox::INSTRUCTION_SET {

// A block has `Width` columns of sums, up to four. Its height lets them take three quarters of the registers.
inline constexpr int tallest_block = 6;
template <int Width>
inline constexpr int block_height = std::min(3 * register_count / 4 / Width, tallest_block);

// Rows are handled in tiles. Long ones suit the hardware's prefetcher, but the columns that are read again and again
// must stay in the second-level cache.
template <class T>
Index tile_rows(Index reused_columns) {
    constexpr Index page_bytes = 4096;
    constexpr Index pages_in_cache = 32;
    const Index pages = std::clamp<Index>(pages_in_cache / reused_columns, 1, 4);
    return pages * page_bytes / Index{sizeof(T)};
}

// The columns that `combine` reads side by side. More of them save stores, but the further the data has to come, the
// fewer the prefetcher follows.
template <class T>
Index streams(ConstMatrix<T> a) {
    constexpr Index second_level = 500'000;  // about the bytes of those caches
    constexpr Index third_level = 8'000'000;
    const Index bytes = a.rows * a.cols * Index{sizeof(T)};
    if (bytes <= second_level) return 64;
    return bytes <= third_level ? 16 : 8;
}

// out += a'b, for Height columns of `a` and Width of `b`.
template <int Height, int Width, class T>
void add_cross_block(ConstMatrix<T> a, ConstMatrix<T> b, Matrix<double> out) {
    Vector<T> sums[Height][Width] = {};
    for_each_vector<T>(a.rows, [&](auto at) {
        Vector<T> left[Height];
        for (int i = 0; i < Height; ++i) left[i] = at.load(a.column(i));
        for (int j = 0; j < Width; ++j) {
            const Vector<T> right = at.load(b.column(j));
            for (int i = 0; i < Height; ++i) sums[i][j] += left[i] * right;
        }
    });
#pragma GCC unroll 8
    for (int j = 0; j < Width; ++j)
#pragma GCC unroll 8
        for (int i = 0; i < Height; ++i) out(i, j) += sum_of_lanes<T>(sums[i][j]);
}

// out += a'b
template <class T>
[[gnu::flatten, gnu::noinline]] void add_cross(ConstMatrix<T> a, ConstMatrix<T> b, Matrix<double> out) {
    in_tiles(a.rows, tile_rows<T>(b.cols), [&](Index first, Index count) {
        const ConstMatrix<T> left = a.row_range(first, count);
        const ConstMatrix<T> right = b.row_range(first, count);
        in_tiles(a.cols, tallest_block, [&](Index group, Index size) {
            in_blocks<4, 3, 2, 1>(b.cols, [&]<int Width>(Index j) {
                in_blocks<block_height<Width>, 2, 1>(size, [&]<int Height>(Index i) {
                    add_cross_block<Height, Width>(left.col_range(group + i, Height), right.col_range(j, Width),
                                                   out.row_range(group + i, Height).col_range(j, Width));
                });
            });
        });
    });
}

// out = a'b
template <class T>
void cross(ConstMatrix<T> a, ConstMatrix<T> b, Matrix<double> out) {
    set_zero(out);
    add_cross(a, b, out);
}

// out += a'a, on and above the diagonal. Some entries below it change too.
template <class T>
void add_upper_gram(ConstMatrix<T> a, Matrix<double> out) {
    in_tiles(a.rows, tile_rows<T>(a.cols), [&](Index first, Index count) {
        const ConstMatrix<T> tile = a.row_range(first, count);
        in_tiles(a.cols, 4, [&](Index j, Index width) {
            add_cross(tile.col_range(0, j + width), tile.col_range(j, width), out.col_range(j, width));
        });
    });
}

// out = a'a, for about half the work of `cross`.
template <class T>
void gram(ConstMatrix<T> a, Matrix<double> out) {
    set_zero(out);
    add_upper_gram(a, out);
    for (Index j = 0; j < a.cols; ++j)
        for (Index i = 0; i < j; ++i) out(j, i) = out(i, j);
}

// `combine`, for Width columns and the Height vectors of rows that begin at `at`.
template <int Height, int Width, class T, class At>
void combine_block(ConstMatrix<T> a, ConstMatrix<T> weights, Matrix<T> out, bool add, At at) {
    Vector<T> sums[Height][Width];
#pragma GCC unroll 8
    for (int j = 0; j < Width; ++j)
#pragma GCC unroll 8
        for (int i = 0; i < Height; ++i) sums[i][j] = add ? at.load(out.column(j) + i * lanes<T>) : Vector<T>{};
    for (Index k = 0; k < a.cols; ++k) {
        Vector<T> left[Height];
        for (int i = 0; i < Height; ++i) left[i] = at.load(a.column(k) + i * lanes<T>);
        for (int j = 0; j < Width; ++j)
            for (int i = 0; i < Height; ++i) sums[i][j] += left[i] * weights(k, j);
    }
#pragma GCC unroll 8
    for (int j = 0; j < Width; ++j)
#pragma GCC unroll 8
        for (int i = 0; i < Height; ++i) at.store(out.column(j) + i * lanes<T>, sums[i][j]);
}

// `combine`, for all rows and Width columns.
template <int Width, class T>
void combine_columns(ConstMatrix<T> a, ConstMatrix<T> weights, Matrix<T> out, bool add) {
    const Index vectors = a.rows / lanes<T>;
    in_blocks<block_height<Width>, 2, 1>(vectors, [&]<int Height>(Index vector) {
        combine_block<Height, Width>(a, weights, out, add, Whole<T>{vector * lanes<T>});
    });
    if (const Tail<T> tail{vectors * lanes<T>, a.rows % lanes<T>}; tail.count > 0)
        combine_block<1, Width>(a, weights, out, add, tail);
}

// out = a weights, plus what `out` holds if `add`.
template <class T>
[[gnu::flatten, gnu::noinline]] void combine(ConstMatrix<T> a, ConstMatrix<T> weights, Matrix<T> out,
                                             bool add = false) {
    in_tiles(a.rows, tile_rows<T>(out.cols), [&](Index first, Index count) {
        in_tiles(a.cols, streams(a), [&](Index k, Index depth) {
            in_blocks<4, 3, 2, 1>(out.cols, [&]<int Width>(Index j) {
                combine_columns<Width>(a.row_range(first, count).col_range(k, depth),
                                       weights.row_range(k, depth).col_range(j, Width),
                                       out.row_range(first, count).col_range(j, Width), add || k > 0);
            });
        });
    });
}

}  // namespace riemprox::INSTRUCTION_SET
